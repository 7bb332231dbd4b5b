//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// saveLiME writes a memory as LiME does, but as a sparse file.
func saveLiME(t *testing.T, m *Memory) string {
	f, err := os.Create(filepath.Join(t.TempDir(), "lime"))
	must(t, err)
	var at int64
	write := func(b []byte) {
		if bytes.Count(b, []byte{0}) < len(b) {
			must(t, second(f.WriteAt(b, at)))
		}
		at += int64(len(b))
	}
	frame := make([]byte, PageSize)
	for _, e := range m.Extents() {
		write(encode([]byte("EMiL"), uint32(1), e.Addr, uint64(e.Addr)+e.Length-1, uint64(0)))
		for pa := e.Addr; pa < e.Addr+PhysAddr(e.Length); pa += PageSize {
			must(t, m.ReadPhys(pa, frame))
			write(frame)
		}
	}
	must(t, errors.Join(f.Truncate(at), f.Close()))
	return f.Name()
}

func openKernel(t *testing.T, m *Memory) *Space {
	t.Helper()
	cpu, err := m.FindKernel()
	must(t, err)
	s, err := OpenCPU(m, cpu)
	must(t, err)
	return s
}

func peek(t *testing.T, s *Space, va VirtAddr, n int) string {
	t.Helper()
	b := make([]byte, n)
	must(t, second(s.Peek(va, b)))
	return string(b)
}

func TestRealKernelIsFoundInEachFormat(t *testing.T) {
	path, raw := linuxCore(t, "kdump-la57"), filepath.Join(t.TempDir(), "raw")
	core := openTestImage(t, path)
	must(t, core.Save(raw))
	want := list(t, openKernel(t, core))
	for format, path := range map[Format]string{FormatELF: path, FormatLiME: saveLiME(t, core), FormatRaw: raw} {
		m := openTestImage(t, path)
		s := openKernel(t, m)
		assert.Equal(t, []any{format, PhysAddr(0x12e10000), 5}, []any{m.Format(), s.Root(), s.Levels()})
		assert.Equal(t, "Linux", peek(t, s, 0xffffffffa55f9be0, 5))
		assert.True(t, slices.Equal(want, list(t, s)))
	}
}

// A tiny kernel starts at kernelText, and maps its own frames there: the code,
// the tables from the root down, and a table of zeros.
const kernelText VirtAddr = 0xffff_ffff_8100_0000

const kernelFrames = 6

// tinyKernel returns the frames of a kernel that lies at a frame, and its
// VMCOREINFO. Each entry has the extra bits.
func tinyKernel(at uint64, extra Flags) (rawImage, string) {
	im, f := newImage(kernelFrames), Present|Writable|extra
	copy(im, "code")
	im.set(1, at+2, f, 511)
	im.set(2, at+3, f, 510)
	im.set(3, at+4, f, 8)
	im.set(3, at+5, f, 9)
	for i := range kernelFrames {
		im.set(4, at+uint64(i), f, i)
	}
	const info = "OSRELEASE=6.1\nSYMBOL(_stext)=%x\nNUMBER(phys_base)=%d\nSYMBOL(init_top_pgt)=%x\nNUMBER(sme_mask)=%d\n"
	return im, fmt.Sprintf(info, uint64(kernelText), int64(at*PageSize)-1<<24, uint64(kernelText+PageSize), uint64(extra))
}

func openSegments(t testing.TB, segments ...Segment) *Memory {
	m, err := OpenBytes(Live, segments...)
	must(t, err)
	t.Cleanup(func() { must(t, m.Close()) })
	return m
}

func TestStaleCopiesAndDecoysArePassedOver(t *testing.T) {
	im, info := tinyKernel(16, 0)
	other, otherInfo := tinyKernel(32, 0)
	_, stale := tinyKernel(48, 0)
	decoys := strings.Join([]string{
		"OSRELEASE=%s\nSYMBOL(%s)=%lx\n", stale, info[:60], info + "NUMBER(pgtable_l5_enabled)=1\n",
		strings.Replace(info, "81000000", "81200000", 1), // code that is not mapped
		strings.Replace(info, "81001000", "81011000", 1), // tables that are not this kernel's
		strings.Replace(info, "81001000", "81001008", 1),
	}, "")
	find := func(text string) (CPU, error) {
		return openSegments(t, Segment{0, []byte(text)}, Segment{16 * PageSize, im}, Segment{32 * PageSize, other}).FindKernel()
	}
	for _, text := range []string{info, decoys + info, info + decoys, info + "\x00" + strings.Replace(info, "6.1", "6.2", 1)} {
		cpu, err := find(text)
		must(t, err)
		assert.EqualValues(t, 17*PageSize, cpu.CR3)
	}
	for want, text := range map[string]string{
		"has no VMCOREINFO":                   "OSRELEASE=%s\n",
		"none has tables that map the kernel": decoys,
		"lacks phys_base":                     strings.Replace(info, "phys_base", "other", 1),
		"differ: the one at physical 0x0 has CR3 0x11000 and 4 levels": info + decoys + otherInfo,
	} {
		_, err := find(text)
		assert.ErrorContains(t, err, want)
	}
}

func TestCopyIsFoundAcrossSegments(t *testing.T) {
	im, info := tinyKernel(16, 0)
	for cut := 1; cut < 20; cut++ {
		low := append(make([]byte, PageSize-cut), info[:cut]...)
		openKernel(t, openSegments(t, Segment{0, low}, Segment{PageSize, []byte(info[cut:])}, Segment{16 * PageSize, im}))
	}
}

func TestSearchTakesNoMoreMemoryForMoreCopies(t *testing.T) {
	im, info := tinyKernel(1024, 0)
	allocations := func(copies int) float64 {
		m := openSegments(t, Segment{0, append(bytes.Repeat([]byte(info), copies), newImage(1)...)}, Segment{1024 * PageSize, im})
		return testing.AllocsPerRun(1, func() { must(t, second(m.FindKernel())) })
	}
	assert.Less(t, allocations(2000), allocations(1)+20)
}

func TestSearchSparesDecommittedAndClosedMemory(t *testing.T) {
	m := reserveTest(t, 1<<20).space.mem
	assert.ErrorContains(t, second(m.FindKernel()), "no VMCOREINFO")
	m = newTestMemory(t, PageSize)
	must(t, m.Close())
	assert.ErrorIs(t, second(m.FindKernel()), ErrClosed)
}

func vmcore(info string, data []byte, loads ...elf.Prog64) coreFile {
	return coreFile{notes: note("VMCOREINFO", 0, []byte(info)), loads: loads, data: data}
}

func TestUnsoundNoteYieldsToACopyInMemory(t *testing.T) {
	im, info := tinyKernel(16, 0)
	_, stale := tinyKernel(48, 0)
	core := vmcore(stale, append(im, info...), load(16*PageSize, 0, uint64(len(im)+len(info))))
	assert.EqualValues(t, 17*PageSize, openKernel(t, openTestImage(t, core.bytes().save(t))).Root())
}

func TestEncryptionBitIsNoPartOfAnAddress(t *testing.T) {
	const bit, start = 1 << 47, 16 * PageSize
	plain, plainInfo := tinyKernel(16, 0)
	want := list(t, openKernel(t, openSegments(t, Segment{0, []byte(plainInfo)}, Segment{start, plain})))
	im, info := tinyKernel(16, bit)
	core := openTestImage(t, vmcore(info, im, load(start, 0, uint64(len(im)))).bytes().save(t))
	byCR3, err := OpenSpace(core, start+PageSize|bit)
	must(t, err)
	for _, s := range []*Space{byCR3, openKernel(t, openSegments(t, Segment{0, []byte(info)}, Segment{start, slices.Clone(im)}))} {
		must(t, errors.Join(s.SetRoot(start+PageSize|bit), s.SetControl(Control{PhysBits: 43})))
		assert.Equal(t, want, list(t, s))
		assert.EqualValues(t, start, translate(t, s, kernelText))
		assert.Contains(t, steps(t, s, kernelText)[0].String(), "table 0x12000")
		assert.ErrorContains(t, s.Map(kernelText, 0, PageSize, 0), "frame 0x10000")

		must(t, errors.Join(s.Write(kernelText, []byte("n"), KernelMode), s.Protect(kernelText, PageSize, User)))
		assert.Equal(t, "node", peek(t, s, kernelText, 4))
		assert.Equal(t, string(entryBytes(start|bit|uint64(Present|User|Accessed|Dirty))), peek(t, s, kernelText+4*PageSize, 8))
	}
}

func TestVmcoreOfAnOldKernelTakesItsBaseFromItsText(t *testing.T) {
	im, info := tinyKernel(16, 0)
	info = strings.NewReplacer("init_top_pgt", "init_level4_pgt", "NUMBER", "OTHER").Replace(info)
	direct, text := load(0, 0, PageSize), load(16*PageSize, 0, uint64(len(im)))
	direct.Vaddr, text.Vaddr = 0xffff_8800_0000_0000, uint64(kernelText)
	m := openTestImage(t, vmcore(info, im, direct, text).bytes().save(t))
	cpu, ok := m.KernelCPU()
	assert.Equal(t, []any{true, uint64(17 * PageSize)}, []any{ok, cpu.CR3})
	assert.Equal(t, "code", peek(t, openKernel(t, m), kernelText, 4))
}

// filtered is a segment of which the file has only the start.
func filtered(pa, offset, kept, length uint64) elf.Prog64 {
	p := load(pa, offset, kept)
	p.Memsz = length
	return p
}

func TestFilteredPagesOfAVmcoreReadAsZero(t *testing.T) {
	const start, kept, length = 16 * PageSize, (kernelFrames - 1) * PageSize, 64 * Size1G
	im, info := tinyKernel(16, 0)
	core := vmcore(info, im[:kept], filtered(start-PageSize, 0, 0, 3*PageSize), filtered(start, 0, kept, length))
	m := openTestImage(t, core.bytes().save(t))
	s := openKernel(t, m)
	assert.Len(t, list(t, s), kernelFrames)
	assert.Equal(t, []Extent{{start - PageSize, length + PageSize}}, m.Extents())
	assert.Equal(t, "code\x00", peek(t, s, kernelText, 4)+peek(t, s, kernelText+kept, 1))

	must(t, s.Map(kernelText+Size2M, Size1G-PageSize, 2*PageSize, Writable))
	must(t, s.Write(kernelText+Size2M+PageSize-2, []byte("over"), KernelMode))
	assert.Equal(t, "\x00over\x00", peek(t, s, kernelText+Size2M+PageSize-3, 6))
	assert.Equal(t, []Extent{{start - PageSize, length + PageSize}}, m.Extents())

	whole, byQEMU := core.bytes(), core
	byQEMU.notes = append(qemuNote(longMode), core.notes...)
	incomplete := slices.Clone(whole)
	binary.LittleEndian.PutUint32(incomplete[48:], 1)
	for lost, file := range map[PhysAddr]rawImage{start + kept: byQEMU.bytes(), start + kept + 1: incomplete, start + kept - 1: whole[:len(whole)-1]} {
		assert.ErrorIs(t, openTestImage(t, file.save(t)).ReadPhys(lost, []byte{0}), ErrNoMemory)
	}
	assert.ErrorIs(t, second(OpenImage(vmcore(info, im, filtered(start, 0, 1, 1<<60)).bytes().save(t))), ErrOutOfRange)
}

// FuzzFindKernel holds that whatever is found has tables that can be opened, and map their root.
func FuzzFindKernel(f *testing.F) {
	im, info := tinyKernel(16, 1<<47)
	f.Add(info+info, uint16(0), uint64(0))
	f.Fuzz(func(t *testing.T, text string, word uint16, bits uint64) {
		tables := slices.Clone(im)
		at := tables[int(word)*8%len(tables):]
		binary.LittleEndian.PutUint64(at, binary.LittleEndian.Uint64(at)^bits)
		m := openSegments(t, Segment{16 * PageSize, tables}, Segment{32 * PageSize, []byte(text)})
		if second(m.FindKernel()) != nil {
			return
		}
		s := openKernel(t, m)
		for p, err := range s.Mappings() {
			if err == nil && p.Phys <= s.Root() && s.Root() < p.Phys+PhysAddr(p.Size) {
				return
			}
		}
		require.Fail(t, "the root is not mapped")
	})
}
