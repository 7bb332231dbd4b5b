//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/vmem"
)

// guest saves a five-level space as a raw image, and returns the flags that find it.
func guest(t *testing.T) (path string, flags []string) {
	m, err := vmem.NewMemory(1 << 20)
	require.NoError(t, err)
	defer m.Close()
	s, err := vmem.NewFiveLevelSpace(m)
	require.NoError(t, err)
	for i := range vmem.VirtAddr(4) {
		require.NoError(t, s.Map(1<<50+i<<16, 0x8000, vmem.PageSize, 0))
	}
	path = filepath.Join(t.TempDir(), "guest")
	require.NoError(t, errors.Join(
		s.Map(0x400000, 0x1000, 3*vmem.PageSize, vmem.User), s.Map(0xff00_0000_0000_0000, 1<<32, vmem.Size1G, vmem.Huge|vmem.Writable),
		m.WritePhys(0x3ffb, []byte("hello")), m.Save(path)))
	return path, []string{"-la57", "-cr3", fmt.Sprintf("%#x", s.Root())}
}

func output(args ...string) (string, error) {
	var out strings.Builder
	err := run(args, &out, io.Discard)
	return out.String(), err
}

func TestRangesAreMerged(t *testing.T) {
	path, flags := guest(t)
	regs := filepath.Join(t.TempDir(), "regs")
	require.NoError(t, os.WriteFile(regs, []byte("CR0=80050033 CR3=ff000 CR4=00751ef0 EFER=d01"), 0o600))
	for _, flags := range [][]string{flags, {"-raw", "-regs", regs}} {
		got, err := output(append(flags, path)...)
		require.NoError(t, err)
		assert.Equal(t, `virtual                           physical           size  flags
0000000000400000-0000000000402fff 0000000001000    12 KiB  Present|User
0004000000000000-0004000000000fff 0000000008000     4 KiB  Present
  and 3 more like it, every 64 KiB, the last at 0004000000030000
ff00000000000000-ff0000003fffffff 0000100000000     1 GiB  Present|Writable
`, got)
	}
}

func TestAddressShowsItsWalkAndBytes(t *testing.T) {
	path, flags := guest(t)
	got, err := output(append(flags, path, "402ffb")...)
	require.NoError(t, err)
	assert.Regexp(t, `(?s)^0x402ffb\n  PML5 .*  PT .*physical 0x3ffb\n.*\|hello\|\n$`, got)

	got, err = output(append(flags, path, "0x403000")...)
	assert.ErrorIs(t, err, vmem.ErrNotMapped)
	assert.Contains(t, got, "not present")
}

func TestLinuxIsFoundWithNoFlagAndTheFormatIsNamed(t *testing.T) {
	m, err := vmem.NewMemory(1 << 20)
	require.NoError(t, err)
	defer m.Close()
	s, err := vmem.NewSpace(m)
	require.NoError(t, err)
	const kernelMap = 0xffff_ffff_8000_0000
	info := fmt.Appendf(nil, "OSRELEASE=6.1\nNUMBER(phys_base)=0\nSYMBOL(init_top_pgt)=%x\n", kernelMap+s.Root())
	path := filepath.Join(t.TempDir(), "guest")
	require.NoError(t, errors.Join(s.Map(kernelMap, 0, m.Size(), 0), m.WritePhys(0x1000, info), m.Save(path)))

	var out, errs strings.Builder
	require.NoError(t, run([]string{path}, &out, &errs))
	assert.Contains(t, out.String(), "ffffffff80000000-ffffffff800fffff 0000000000000     1 MiB")
	assert.Equal(t, path+": format: raw\n", errs.String())

	require.NoError(t, run([]string{"-cr3", fmt.Sprintf("%x", s.Root()), path}, &out, &errs))
	assert.Contains(t, errs.String(), "assuming four levels")
}

func TestAVmcoreWhoseNoteIsUnsoundIsReadWithAWarning(t *testing.T) {
	const info = "NUMBER(phys_base)=0\nSYMBOL(init_top_pgt)=ffffffff80000000\n"
	header := elf.Header64{Type: uint16(elf.ET_CORE), Machine: uint16(elf.EM_X86_64), Phoff: 64, Phentsize: 56, Phnum: 2}
	copy(header.Ident[:], elf.ELFMAG+"\x02\x01\x01")
	segments := []elf.Prog64{{Type: uint32(elf.PT_NOTE), Off: 176, Filesz: 100}, {Type: uint32(elf.PT_LOAD), Off: 276, Filesz: vmem.PageSize}}
	var core bytes.Buffer
	for _, part := range []any{header, segments, []uint32{11, uint32(len(info)), 0}, []byte("VMCOREINFO\x00\x00" + info), make([]byte, 2*vmem.PageSize)} {
		require.NoError(t, binary.Write(&core, binary.LittleEndian, part))
	}
	path := filepath.Join(t.TempDir(), "vmcore")
	require.NoError(t, os.WriteFile(path, core.Bytes(), 0o600))

	var out, errs strings.Builder
	require.NoError(t, run([]string{path}, &out, &errs))
	assert.Contains(t, errs.String(), "format: ELF core\nwarning: trusting the dump's note")
}

func TestMistakesAreNamed(t *testing.T) {
	path, flags := guest(t)
	for want, args := range map[string][]string{
		"usage":               nil,
		"give -cr3 or -regs":  {path},
		"no processor 1":      append(flags, "-cpu", "1", path),
		"not a hexadecimal":   append(flags, path, "main"),
		"no memory":           append(flags, path, "ff00000000000000"),
		"no control register": {"-regs", path, path},
	} {
		_, err := output(args...)
		assert.ErrorContains(t, err, want)
	}
}
