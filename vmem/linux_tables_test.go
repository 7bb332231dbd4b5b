//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func readCapture(t *testing.T, kind string) []byte {
	packed, err := os.ReadFile("testdata/linux-256m." + kind + ".gz")
	must(t, err)
	z, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	data, err := io.ReadAll(z)
	must(t, err)
	return data
}

func captureLines(t *testing.T, kind string) []string {
	return strings.Split(strings.TrimSpace(strings.ReplaceAll(string(readCapture(t, kind)), "\r", "")), "\n")
}

func openLinuxTables(t *testing.T) *Space {
	data, word := readCapture(t, "frames"), binary.LittleEndian.Uint64
	f, err := os.Create(filepath.Join(t.TempDir(), "linux.raw"))
	must(t, err)
	must(t, f.Truncate(int64(word(data))))
	for rest := data[16:]; len(rest) > 0; rest = rest[8+PageSize:] {
		_, err := f.WriteAt(rest[8:8+PageSize], int64(word(rest)))
		must(t, err)
	}
	must(t, f.Close())
	return openTestSpace(t, f.Name(), PhysAddr(word(data[8:])))
}

// letters shows flags as QEMU's monitor does.
func letters(f Flags, names string, flags ...Flags) string {
	shown := []byte(names)
	for i, flag := range flags {
		if f&flag == 0 {
			shown[i] = '-'
		}
	}
	return string(shown)
}

func TestLinuxPagesAgreeWithQEMU(t *testing.T) {
	s, want := openLinuxTables(t), captureLines(t, "pages")
	pages := list(t, s)
	require.Len(t, want, 8868+143)
	require.Len(t, pages, len(want))
	devices := 0
	for i, p := range pages {
		flags := letters(p.Flags, "XGPDACTUW", NoExecute, Global, Huge, Dirty, Accessed, NoCache, WriteThrough, User, Writable)
		require.Equal(t, want[i], fmt.Sprintf("%016x: %016x %s", p.Virt, p.Phys, flags))
		require.Equal(t, p.Phys+PhysAddr(p.Size-1), translate(t, s, p.Virt+VirtAddr(p.Size-1)))
		if uint64(p.Phys) >= s.mem.Size() {
			devices++
			require.ErrorIs(t, s.Read(p.Virt, make([]byte, 1), KernelMode), ErrNoMemory)
		}
	}
	assert.Equal(t, 4, devices)
}

func TestLinuxPermissionsAgreeWithQEMU(t *testing.T) {
	s, want := openLinuxTables(t), captureLines(t, "ranges")
	var ranges []Mapping
	for _, p := range list(t, s) {
		p.Effective &= rwu
		if n := len(ranges) - 1; n >= 0 && ranges[n].Virt+VirtAddr(ranges[n].Size) == p.Virt && ranges[n].Effective == p.Effective {
			ranges[n].Size += p.Size
		} else {
			ranges = append(ranges, p)
		}
	}
	var got []string
	for _, r := range ranges {
		got = append(got, fmt.Sprintf("%016x-%016x %016x %s", r.Virt, r.Virt+VirtAddr(r.Size), r.Size, letters(r.Effective, "urw", User, Present, Writable)))
	}
	require.Equal(t, want, got)

	for _, line := range want {
		start, err := strconv.ParseUint(line[:16], 16, 64)
		must(t, err)
		va, b := VirtAddr(start), make([]byte, 1)
		_, userRefused := s.Read(va, b, UserMode).(*Fault)
		_ = s.Read(va, b, KernelMode) // the page may be a table, so put the same byte back
		_, writeRefused := s.Write(va, b, KernelMode).(*Fault)
		assert.Equal(t, []bool{!strings.Contains(line, "u"), !strings.Contains(line, "w")}, []bool{userRefused, writeRefused}, line)
	}
}
