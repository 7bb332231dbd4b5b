package offheap_test

// The tests here read the code that the compiler makes of the fast paths.

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/internal/race"
)

// function is compiled code.
type function struct {
	name string
	code []instruction
}

type instruction struct {
	pc       int
	at       line
	op, args string
}

type line struct {
	file   string // without its folder
	number int
}

// compile returns the functions of the packages that have fast paths, and of one
// that inlines them.
func compile(t *testing.T, arch string) (functions []function) {
	if runtime.GOOS != "linux" || emulated() || race.Enabled {
		t.Skip("one host is enough")
	}
	cmd := exec.Command("go", "build", "-gcflags=-S", ".", "./internal/freestack", "./testdata/inlined")
	cmd.Env = append(os.Environ(), "GOARCH="+arch, "CGO_ENABLED=0")
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
	format := regexp.MustCompile(`^\t0x\w+ (\d+) \((.*):(\d+)\)\t(\S+)\t?(.*)`)
	for text := range strings.Lines(string(out)) {
		if name, _, ok := strings.Cut(text, " STEXT"); ok {
			functions = append(functions, function{name: name})
		} else if m := format.FindStringSubmatch(text); m != nil {
			pc, _ := strconv.Atoi(m[1])
			number, _ := strconv.Atoi(m[3])
			f := &functions[len(functions)-1]
			f.code = append(f.code, instruction{pc, line{filepath.Base(m[2]), number}, m[4], m[5]})
		}
	}
	return functions
}

// The compiler's budget for inlining is easy to pass, and nothing else says so.
func TestTheFastPathsOfALocalAreInlined(t *testing.T) {
	slowPath := regexp.MustCompile(`\(\*Local\)\.(allocHardened|freeHardened|overflow)\(|alloc\.checkType|runtime\.(morestack|panicunsafeslice)`)
	caller, seen := regexp.MustCompile(`^[^\[]*/inlined\.\w+$`), 0
	for _, f := range compile(t, runtime.GOARCH) {
		if !caller.MatchString(f.name) {
			continue
		}
		seen++
		assert.True(t, slices.ContainsFunc(f.code, func(i instruction) bool { return i.at.file == "tuned.go" }), "%s has no push or pop", f.name)
		for _, i := range f.code {
			if i.op == "CALL" {
				assert.Regexp(t, slowPath, i.args, "%s makes a call", f.name)
			}
		}
	}
	assert.Equal(t, 4, seen)
}

// chains returns each series of lines that are marked "order 1", "order 2" and so
// on. All but the last line of a chain store, and the last loads.
func chains(t *testing.T) (all [][]line) {
	for _, file := range []string{"tuned.go", "slot.go", "internal/freestack/stack.go"} {
		text, err := os.ReadFile(file)
		require.NoError(t, err)
		for i, source := range strings.Split(string(text), "\n") {
			if _, n, ok := strings.Cut(source, "// order "); ok {
				if n == "1" {
					all = append(all, nil)
				}
				all[len(all)-1] = append(all[len(all)-1], line{filepath.Base(file), i + 1})
			}
		}
	}
	return all
}

var (
	memoryOperand = `-?\d*\((R\d+|[A-D]X|[SD]I)\)(\(\S+\))?` // but not the goroutine's stack
	storeOperands = regexp.MustCompile(`, ` + memoryOperand + `$`)
	loadOperands  = regexp.MustCompile(`^` + memoryOperand + `, \w+$`)
	jumpOperands  = regexp.MustCompile(`(^|, )(\d+)$`)
)

func (i instruction) stores() bool {
	return !strings.HasPrefix(i.op, "CMP") && !strings.HasPrefix(i.op, "TEST") && storeOperands.MatchString(i.args)
}

func (i instruction) loads() bool {
	return (strings.HasPrefix(i.op, "MOV") || strings.HasPrefix(i.op, "LDAR")) && loadOperands.MatchString(i.args)
}

// isLoad reports whether an instruction is the load of a line. That of an
// atomic.Pointer bears a line of package atomic, and is known by its neighbours.
func (f function) isLoad(index int, load line, stores []line) bool {
	i := f.code[index]
	if i.at.file == "type.go" && load.file == "slot.go" {
		near := f.code[max(index-4, 0):min(index+4, len(f.code))]
		return i.loads() && slices.ContainsFunc(near, func(i instruction) bool { return i.at == stores[0] })
	}
	return i.loads() && i.at == load
}

// storesBefore returns the lines of the stores that every path to an instruction
// has just made, in their order.
func (f function) storesBefore(index int) (lines []line) {
	targets := map[int]bool{}
	for _, i := range f.code {
		if m := jumpOperands.FindStringSubmatch(i.args); m != nil {
			pc, _ := strconv.Atoi(m[2])
			targets[pc] = true
		}
	}
	for ; index > 0 && !targets[f.code[index].pc]; index-- {
		if i := f.code[index-1]; i.stores() {
			lines = slices.Insert(lines, 0, i.at)
		}
	}
	return lines
}

// Go's memory model lets a compiler move a plain store past an atomic load, or
// drop the store of a pop that fails. A theft would then hand a block out twice.
func TestTheOwnerStoresBeforeItLoads(t *testing.T) {
	for _, arch := range []string{"amd64", "arm64"} {
		functions, chains := compile(t, arch), chains(t)
		require.Len(t, chains, 7)
		for _, chain := range chains {
			stores, load, copies := chain[:len(chain)-1], chain[len(chain)-1], 0
			for _, f := range functions {
				for index := range f.code {
					if f.isLoad(index, load, stores) {
						copies++
						before := f.storesBefore(index)
						assert.Equal(t, stores, before[max(len(before)-len(stores), 0):], "%s, %s: the stores before %v", arch, f.name, load)
					}
				}
			}
			assert.NotZero(t, copies, "%s has no load for %v", arch, load)
		}
	}
}
