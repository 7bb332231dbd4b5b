//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package dump

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// CPU is a processor's control registers.
type CPU struct{ CR0, CR2, CR3, CR4, EFER uint64 }

// The bits that bear on paging, from Intel's manual, volume 3, sections 2.2.1 and 2.5.
const (
	CR0PE   = 1 << 0
	CR0WP   = 1 << 16
	CR0PG   = 1 << 31
	CR4PAE  = 1 << 5
	CR4PGE  = 1 << 7
	CR4LA57 = 1 << 12
	CR4SMEP = 1 << 20
	CR4SMAP = 1 << 21
	EFERLME = 1 << 8
	EFERLMA = 1 << 10
	EFERNXE = 1 << 11
)

// usualEFER stands in where a dump has none. With NXE no sound entry is refused.
const usualEFER = EFERLME | EFERLMA | EFERNXE

// ParseRegisters reads the output of "info registers", from QEMU's monitor or
// from gdb. A register that comes a second time starts the next processor.
func ParseRegisters(text []byte) ([]CPU, error) {
	// QEMU writes "CR3=0000000002dda000", and gdb "cr3   0x2dda000   [ ... ]".
	pattern := regexp.MustCompile(`(?i)\b(CR[0234]|EFER)(?:[ \t]*=[ \t]*(?:0x)?|[ \t]+0x)(\w*)`)
	var found []map[string]uint64
	for _, match := range pattern.FindAllStringSubmatch(plainText(text), -1) {
		name := strings.ToUpper(match[1])
		value, err := strconv.ParseUint(match[2], 16, 64)
		if err != nil {
			return nil, fmt.Errorf("%s is %.24q, which is not a hexadecimal number of 64 bits", name, match[2])
		}
		if len(found) == 0 || hasKey(found[len(found)-1], name) {
			found = append(found, map[string]uint64{})
		}
		found[len(found)-1][name] = value
	}
	if len(found) == 0 {
		return nil, errors.New(`the text has no control register, such as "CR3=0000000002dda000"`)
	}
	cpus := make([]CPU, len(found))
	for i, r := range found {
		for _, name := range [...]string{"CR0", "CR3", "CR4", "EFER"} {
			if !hasKey(r, name) {
				return nil, fmt.Errorf("processor %d has no %s", i, name)
			}
		}
		cpus[i] = CPU{r["CR0"], r["CR2"], r["CR3"], r["CR4"], r["EFER"]}
	}
	return cpus, nil
}

func hasKey(registers map[string]uint64, name string) bool {
	_, ok := registers[name]
	return ok
}

// plainText undoes what happens to a monitor's output on its way to a file. All
// that matters in it is ASCII, so UTF-16 only needs its zero bytes dropped. QMP
// writes line breaks as escapes, and web pages have spaces that do not break.
func plainText(text []byte) string {
	return strings.NewReplacer("\x00", "", `\n`, "\n", `\r`, "\n", "\u00a0", " ").Replace(string(text))
}
