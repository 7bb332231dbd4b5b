//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"compress/zlib"
	"debug/elf"
	"encoding/binary"
	"errors"
	"io"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/vmem/internal/dump"
)

// coreFile builds an ELF core.
type coreFile struct {
	machine elf.Machine
	notes   []byte
	loads   []elf.Prog64 // Off counts from the start of data
	data    []byte
}

func encode(values ...any) (b []byte) {
	for _, v := range values {
		b, _ = binary.Append(b, binary.LittleEndian, v)
	}
	return b
}

func load(pa, offset, length uint64) elf.Prog64 {
	return elf.Prog64{Type: uint32(elf.PT_LOAD), Paddr: pa, Off: offset, Filesz: length, Memsz: length}
}

func note(name string, kind uint32, data []byte) []byte {
	pad := func(b []byte) []byte { return append(b, make([]byte, -len(b)&3)...) }
	return encode(uint32(len(name)+1), uint32(len(data)), kind, pad([]byte(name+"\x00")), pad(data))
}

func qemuNote(cpu CPU) []byte {
	return note("QEMU", 0, encode(uint32(1), make([]byte, 388), [...]uint64{cpu.CR0, 0, cpu.CR2, cpu.CR3, cpu.CR4}))
}

func (c coreFile) bytes() rawImage {
	count := len(c.loads) + 1
	h := elf.Header64{Type: uint16(elf.ET_CORE), Machine: uint16(cmp.Or(c.machine, elf.EM_X86_64)), Shoff: 64, Phoff: 128, Phentsize: 56, Phnum: uint16(min(count, 0xffff))}
	copy(h.Ident[:], elf.ELFMAG+"\x02\x01\x01")
	notesAt := uint64(128 + 56*count)
	headers := append([]elf.Prog64{{Type: uint32(elf.PT_NOTE), Off: notesAt, Filesz: uint64(len(c.notes))}}, c.loads...)
	for i := range c.loads {
		headers[i+1].Off += notesAt + uint64(len(c.notes))
	}
	return encode(h, elf.Section64{Info: uint32(count)}, headers, c.notes, c.data)
}

func limeRange(pa uint64, data []byte) []byte {
	return encode([]byte("EMiL"), uint32(1), pa, pa+uint64(len(data))-1, uint64(0), data)
}

var longMode = CPU{CR0: 0x80010001, CR4: 0xa0, EFER: 0xd00}

// scattered is three segments of tables that map address 0 to "data" at 5 GiB.
func scattered() (low, high, data []byte) {
	im := newImage(4)
	im.set(0, 1, rwu, 0)
	im.set(1, 0x100, rwu, 0)
	im.set(2, 0x101, rwu, 0)
	im.set(2, 0x50, rwu, 1) // a table in a hole
	im.set(3, 5*Size1G/PageSize, rwu, 0)
	im.set(3, 0x50, rwu, 1) // a page in a hole
	return im[:2*PageSize], im[2*PageSize:], []byte("data")
}

func scatteredDumps() map[string]rawImage {
	low, high, data := scattered()
	all := slices.Concat([]byte("odd"), high, low, data)
	loads := []elf.Prog64{load(1<<20, 3, 2*PageSize), load(0, 3+2*PageSize, 2*PageSize), load(5*Size1G, 3+4*PageSize, 4)}
	undumped := elf.Prog64{Type: uint32(elf.PT_LOAD), Paddr: 0x50000, Off: 1 << 63, Memsz: PageSize}
	return map[string]rawImage{
		"ELF":         coreFile{loads: loads, data: all}.bytes(),
		"overlapping": coreFile{loads: append([]elf.Prog64{load(1<<20+PageSize, 3+PageSize, PageSize), load(1<<20, 3, 100), undumped}, loads...), data: all}.bytes(),
		"many":        coreFile{loads: append(slices.Repeat(loads[:1], 66_000), loads...), data: all}.bytes(),
		"LiME":        slices.Concat(limeRange(0, low), limeRange(1<<20, high), limeRange(5*Size1G, data)),
	}
}

func TestDumpsPutSegmentsInPlaceAndLeaveHoles(t *testing.T) {
	for name, file := range scatteredDumps() {
		t.Run(name, func(t *testing.T) {
			s, got := file.open(t), make([]byte, 4)
			assert.Equal(t, []Extent{{0, 2 * PageSize}, {1 << 20, 2 * PageSize}, {5 * Size1G, 4}}, s.mem.Extents())
			assert.Empty(t, s.mem.CPUs())
			must(t, s.Write(1, []byte("o"), UserMode))
			must(t, s.Read(0, got, UserMode))
			assert.Equal(t, "dota", string(got))
			assert.Equal(t, uint64(5*Size1G|rwu|Accessed|Dirty), steps(t, s, 0)[3].Entry)

			assert.ErrorContains(t, s.mem.ReadPhys(2*PageSize-1, got), "no memory at physical 0x2000: it is in a hole")
			for _, err := range []error{s.Read(1, got, UserMode), s.Read(PageSize, got, UserMode), s.Write(PageSize, got, UserMode), s.mem.FreeFrames(PageSize, 2*PageSize)} {
				assert.ErrorIs(t, err, ErrNoMemory)
			}
			assert.ErrorIs(t, s.Read(Size2M, got, UserMode), ErrBadTable)
		})
	}
}

func TestDumpThatIsCutShortLosesOnlyItsEnd(t *testing.T) {
	dumps := scatteredDumps()
	for _, c := range []struct {
		name string
		lost int
		want []Extent
	}{
		{"ELF", 4 + 100, []Extent{{0, 2*PageSize - 100}, {1 << 20, 2 * PageSize}}},
		{"ELF", 4 + 4*PageSize, nil},
		{"LiME", 4 + 10, []Extent{{0, 2 * PageSize}, {1 << 20, 2 * PageSize}}},
		{"LiME", 4 + 32 + PageSize, []Extent{{0, 2 * PageSize}, {1 << 20, PageSize}}},
	} {
		m := openTestImage(t, dumps[c.name][:len(dumps[c.name])-c.lost].save(t))
		assert.Equal(t, c.want, m.Extents())
		assert.ErrorIs(t, m.ReadPhys(5*Size1G, []byte{0}), ErrNoMemory)
	}
}

func TestOpeningADumpReadsOnlyItsHeaders(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a file is not sparse by default")
	}
	const size = 8 * Size1G
	head := coreFile{loads: []elf.Prog64{load(0, 0, size/2), load(size, size/2, size/2)}, data: make([]byte, PageSize)}.bytes()
	path := sparseFile(t, size+PageSize, encode(uint64(0), head[:PageSize]))
	gain := residentGain(t, func() { assert.EqualValues(t, size+size/2, openTestImage(t, path).Size()) })
	assert.Less(t, gain, size/32) // room for an emulator's own records
}

func packed[W io.WriteCloser](newWriter func(io.Writer) W, data []byte) []byte {
	var b bytes.Buffer
	w := newWriter(&b)
	_, _ = w.Write(data)
	_ = w.Close()
	return b.Bytes()
}

// inFrames pads b with zeros to whole frames.
func inFrames(b []byte) []byte { return slices.Concat(b, make([]byte, -len(b)&(PageSize-1))) }

var (
	kdumpHeader   = encode([]byte("KDUMP   "), uint32(6), [416]byte{}, [...]uint32{PageSize, 1, 64, 1 << 20})
	windowsHeader = encode([]byte("PAGEDU64"), [40]byte{}, uint32(0x8664))
)

func TestOtherFormatsAreNamed(t *testing.T) {
	one := []elf.Prog64{load(0, 0, 1)}
	stored := func(w io.Writer) *gzip.Writer { z, _ := gzip.NewWriterLevel(w, gzip.NoCompression); return z }
	wholeFrames := packed(stored, pattern(2*PageSize-len(packed(stored, []byte{1}))+1, 0))
	require.Len(t, wholeFrames, 2*PageSize)
	elf32 := coreFile{}.bytes()
	elf32[elf.EI_CLASS] = byte(elf.ELFCLASS32)
	for want, file := range map[string]rawImage{
		"makedumpfile -R":    unpack(t, "espfix-256m.kdump.head"),
		"compressed kdump":   slices.Concat(inFrames(kdumpHeader), inFrames(encode([96]byte{}, uint64(1<<20)))),
		"makedumpfile -E":    unpack(t, "espfix-256m.kdump.head")[:PageSize],
		"hibernation":        inFrames(encode([]byte("HIBR"), [20]byte{}, uint32(PageSize))),
		"VMware":             inFrames(encode(uint32(0xbed2bed2), uint32(8), uint32(90), []byte("Checkpoint"))),
		"saved state":        inFrames([]byte("QEVM\x00\x00\x00\x03\x07\x00\x00\x00\x0dpc-i440fx-7.2")),
		"with zstd":          encode([]byte("\x28\xb5\x2f\xfd\x04\x58"), []byte{0x0a, 0, 0, 9}, uint16((PageSize-17)<<3|1), make([]byte, 1+PageSize-17+4)),
		"zip":                slices.Concat(inFrames([]byte("PK\x03\x04"))[:PageSize-22], []byte("PK\x05\x06"), make([]byte, 18)),
		"is compressed":      packed(stored, pattern(3*PageSize, 0))[:2*PageSize],
		"it with gunzip":     packed(gzip.NewWriter, make([]byte, 10<<20))[:2*PageSize],
		"EM_PPC64":           inFrames(coreFile{machine: elf.EM_PPC64, loads: one}.bytes()),
		"a debugger":         inFrames(coreFile{notes: note("CORE", 6, nil), loads: one}.bytes()),
		"Windows crash dump": inFrames(windowsHeader),
		"gunzip":             packed(gzip.NewWriter, pathImage()),
		"with gzip":          wholeFrames,
		"zlib":               packed(zlib.NewWriter, pathImage()),
		"zstd -d":            []byte("\x28\xb5\x2f\xfd...."),
		"xz -d":              []byte("\xfd7zXZ\x00...."),
		"EM_AARCH64":         coreFile{machine: elf.EM_AARCH64, loads: one}.bytes(),
		"long mode":          elf32,
		"one process":        coreFile{notes: note("CORE", 6, nil), loads: one}.bytes(),
		"no segment":         coreFile{}.bytes(),
	} {
		before, path := holdings(), file.save(t)
		_, err := OpenImage(path)
		assert.ErrorIs(t, err, errors.ErrUnsupported, want)
		assert.ErrorContains(t, err, want)
		assert.Equal(t, before, holdings())

		raw, err := OpenFile(path, CopyOnWrite)
		must(t, err)
		assert.True(t, bytes.Equal(file, contents(t, raw)))
		must(t, raw.Close())
	}
}

func TestBadHeadersAreErrors(t *testing.T) {
	sound := coreFile{loads: []elf.Prog64{load(0, 0, 1)}, data: []byte{1}}.bytes()
	patched := func(at int, values ...any) rawImage {
		file := slices.Clone(sound)
		copy(file[at:], encode(values...))
		return file
	}
	for want, files := range map[string][]rawImage{
		"ends within": {sound[:40], sound[:200], patched(32, uint64(1<<64-8)), limeRange(0, []byte{1})[:20]},
		"out of range": {
			patched(54, uint16(1)), patched(56, uint16(0xffff), make([]byte, 50), uint32(1<<31)),
			coreFile{loads: []elf.Prog64{load(1<<52, 0, 1)}}.bytes(), coreFile{loads: []elf.Prog64{load(8, 0, 1<<64-4)}}.bytes(),
			limeRange(PageSize, nil), limeRange(1<<60, []byte{1}),
		},
		"no header at offset 0x21": {append(limeRange(0, []byte{1}), pattern(40, 0)...)},
	} {
		for i, file := range files {
			_, err := OpenImage(file.save(t))
			assert.ErrorContains(t, err, want, "file %d", i)
		}
	}
}

func TestImageOfTheFirstReleaseOpensWhole(t *testing.T) {
	file := rawImage(unpack(t, "saved-v1.raw"))
	s, got := openTestSpace(t, file.save(t), 0xf000), make([]byte, PageSize+5)
	assert.True(t, bytes.Equal(file, contents(t, s.mem)))
	must(t, s.Read(0x400000, got, UserMode))
	assert.Equal(t, []string{elf.ELFMAG, "saved"}, []string{string(got[:4]), string(got[PageSize:])})
}

func TestSavedImageOpensWholeWhateverIsInFrame0(t *testing.T) {
	dumps, big := scatteredDumps(), []elf.Prog64{load(0, 0, Size1G)}
	opensWhole := func(start []byte, finish func(*Memory) error) {
		m, path := newTestMemory(t, 16*PageSize), filepath.Join(t.TempDir(), "image")
		must(t, errors.Join(m.WritePhys(0, start), finish(m), m.Save(path)))
		opened, err := OpenImage(path)
		if assert.NoError(t, err, "%q", start[:3]) {
			assert.True(t, bytes.Equal(contents(t, m), contents(t, opened)), "%q", start[:3])
			must(t, opened.Close())
		}
	}
	starts := [][]byte{
		packed(gzip.NewWriter, pattern(100, 0)), packed(gzip.NewWriter, make([]byte, Size2M)), packed(zlib.NewWriter, pathImage()),
		dumps["LiME"], dumps["ELF"], coreFile{loads: big}.bytes()[:64], coreFile{loads: big}.bytes()[:18],
		coreFile{notes: note("CORE", 6, nil), loads: big}.bytes(), kdumpHeader, unpack(t, "espfix-256m.kdump.head")[:PageSize],
	}
	for signature := range strings.SplitSeq("\x1f\x8b\x08|\x28\xb5\x2f\xfd|BZh9|\xfd7zXZ\x00|\x89LZO\x00|7z\xbc\xaf\x27\x1c|PK\x03\x04|EMiL\x01|"+
		"KDUMP   |makedumpfile|PAGEDU64|MDMP\x93\xa7|HIBR|QEVM|LibvirtQemud|AVML\x02|\xd2\xbe\xd2\xbe", "|") {
		starts = append(starts, []byte(signature))
	}
	for _, start := range starts {
		opensWhole(start, func(*Memory) error { return nil })
		opensWhole(start, func(m *Memory) error { return m.WritePhys(PageSize*8, pattern(8*PageSize, 0)) })
	}
	for _, start := range [][]byte{coreFile{loads: big}.bytes(), windowsHeader} { // as a dump that is cut short starts
		opensWhole(start, func(m *Memory) error {
			s, err := NewSpace(m)
			return errors.Join(err, s.Map(0, 0, PageSize, 0))
		})
	}
}

func TestCoreOfWholeFramesIsNotTakenForRaw(t *testing.T) {
	paged := load(Size1G, 0, 100)
	paged.Vaddr = 0x400000
	for name, core := range map[string]coreFile{
		"whole":     {loads: []elf.Prog64{load(Size1G, 0, 2*PageSize)}, data: make([]byte, 2*PageSize)},
		"cut short": {loads: []elf.Prog64{load(Size1G, 0, Size1G)}, data: encode([2 * PageSize]byte{}, uint64(7))},
		"paged":     {notes: qemuNote(longMode), loads: []elf.Prog64{paged}, data: make([]byte, 2*PageSize)},
	} {
		assert.NoError(t, openTestImage(t, rawImage(inFrames(core.bytes())).save(t)).ReadPhys(Size1G, []byte{0}), name)
	}
	_, err := OpenImage(scatteredDumps()["many"][:2*PageSize].save(t))
	assert.ErrorContains(t, err, "ends within its headers")
}

func TestCoreTellsItsProcessors(t *testing.T) {
	halted := CPU{CR0: 0x60000010}
	core := coreFile{notes: slices.Concat(qemuNote(longMode), note("CORE", 1, pattern(7, 0)), qemuNote(halted)), loads: []elf.Prog64{load(0, 0, 5*PageSize)}, data: pathImage()}
	m := openTestImage(t, core.bytes().save(t))
	assert.Equal(t, []CPU{longMode, halted}, m.CPUs())
	_, ok := m.KernelCPU()
	assert.False(t, ok)

	core.machine = elf.EM_386
	pae := openTestImage(t, core.bytes().save(t)).CPUs()[0]
	for why, cpu := range map[string]CPU{"paging is off": halted, "PAE paging": pae, "32-bit paging": {CR0: longMode.CR0}} {
		_, err := OpenCPU(m, cpu)
		assert.ErrorIs(t, err, errors.ErrUnsupported)
		assert.ErrorContains(t, err, "not in long mode")
		assert.ErrorContains(t, err, why)
	}
}

func TestVmcoreTellsTheKernelsTables(t *testing.T) {
	const info = "OSRELEASE=6.1.0\nNUMBER(phys_base)=-12582912\nSYMBOL(init_top_pgt)=ffffffff82a10000\nNUMBER(pgtable_l5_enabled)=1\n"
	core := coreFile{notes: note("VMCOREINFO", 0, []byte(info)), loads: []elf.Prog64{load(0x1e10000, 0, PageSize)}, data: newImage(1)}
	m := openTestImage(t, core.bytes().save(t))
	assert.Empty(t, m.CPUs())
	cpu, ok := m.KernelCPU()
	require.True(t, ok)
	s, err := OpenCPU(m, cpu)
	must(t, err)
	assert.Equal(t, PhysAddr(0x1e10000), s.Root())
	assert.Equal(t, 5, s.Levels())
}

func TestRegistersAreReadAsPeopleSaveThem(t *testing.T) {
	const shown = "CPU#0\nCR0=80050033 CR2=000000002ac546b8 CR3=0000000002dda000 CR4=00751ef0\nEFER=0000000000000d01\n"
	want := CPU{0x80050033, 0x2ac546b8, 0x2dda000, 0x751ef0, 0xd01}
	for _, text := range []string{
		shown, strings.ToLower(shown), strings.ReplaceAll(shown, "\n", "\r\n"), strings.ReplaceAll(shown, "\n", `\r\n`),
		string(encode(utf16.Encode([]rune("\ufeff" + shown)))),
		"cr0  0x80050033  [ PG PE ]\ncr2  0x2ac546b8  717571768\ncr3  0x2dda000  [ PDBR=0 ]\ncr4  0x751ef0  [ PAE ]\ncr8  0x1  1\nefer  0xd01  [ LMA ]\n",
	} {
		got, err := ParseRegisters([]byte(text + text))
		must(t, err)
		assert.Equal(t, []CPU{want, want}, got, text)
	}
	for problem, text := range map[string]string{"no control register": "RAX=0", "processor 1 has no EFER": shown + shown[:75], `CR3 is "2ddg"`: "CR3=2ddg"} {
		_, err := ParseRegisters([]byte(text))
		assert.ErrorContains(t, err, problem)
	}
}

func FuzzDump(f *testing.F) {
	low, _, _ := scattered()
	notes := slices.Concat(qemuNote(longMode), note("VMCOREINFO", 0, []byte("NUMBER(phys_base)=0\nSYMBOL(init_top_pgt)=ffffffff80000000\n")))
	f.Add([]byte(coreFile{notes: notes, loads: []elf.Prog64{load(8, 0, 16), load(0, 4, 16), load(24, 16, 8)}, data: low[:32]}.bytes()))
	f.Add(slices.Concat(limeRange(64, low[:8]), limeRange(60, low[:8])))
	f.Add([]byte(coreFile{notes: note("VMCOREINFO", 0, []byte(dump.InfoStart)), loads: []elf.Prog64{filtered(0, 0, 8, 64), filtered(16, 8, 8, 99)}, data: low[:32]}.bytes()))
	f.Add(xenCore(0)[:300:300])
	for _, file := range packedFiles() {
		f.Add(file[:600])
	}
	f.Add([]byte("CR0=1 CR3=2 CR4=3 EFER=4"))
	f.Fuzz(func(t *testing.T, file []byte) {
		_, _ = ParseRegisters(file)
		checkDump(t, append(file, 0))
		checkDump(t, inFrames(append(file, 0)))
	})
}

// checkDump holds a file's parts and zeros to what [dump.Dump] says of them.
func checkDump(t *testing.T, file []byte) {
	d, _ := dump.Read(file)
	var end uint64
	for _, p := range d.Parts {
		require.True(t, p.Length > 0 && p.Addr >= end && p.Offset < uint64(len(file)) && p.Length <= uint64(len(file))-p.Offset, "%+v", d.Parts)
		end = p.Addr + p.Length
	}
	require.LessOrEqual(t, end, uint64(1<<52))
	end = 0
	for _, z := range d.Zeros {
		overlaps := func(p dump.Part) bool { return p.Addr < z.End && z.Start < p.Addr+p.Length }
		require.True(t, end <= z.Start && z.Start < z.End && z.End <= 1<<52 && !slices.ContainsFunc(d.Parts, overlaps), "%+v", d)
		end = z.End
	}
}
