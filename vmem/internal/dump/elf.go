//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package dump

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"
	"math/bits"

	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/cause"
)

// An ELF core has a PT_LOAD header for each segment of memory, and notes about
// the processors. Package debug/elf would read every section's name, and fail on
// a file that is cut short, so only its structures are used here.

// isCore is false for an executable, which a raw image may well start with.
func isCore(file []byte) bool {
	if len(file) < elf.EI_NIDENT+2 || !bytes.HasPrefix(file, []byte(elf.ELFMAG)) {
		return false
	}
	kind := u16(file[elf.EI_NIDENT:])
	if elf.Data(file[elf.EI_DATA]) == elf.ELFDATA2MSB {
		kind = bits.ReverseBytes16(kind)
	}
	return elf.Type(kind) == elf.ET_CORE
}

var errCutHeaders = errors.New("the ELF core ends within its headers")

// decode fills a structure of package elf from the bytes at offset.
func decode[T elf.Header64 | elf.Section64 | elf.Prog64](file []byte, offset uint64) (v T, err error) {
	if _, err := binary.Decode(section(file, offset, math.MaxUint64), binary.LittleEndian, &v); err != nil {
		return v, errCutHeaders
	}
	return v, nil
}

func readCore(file []byte) (d Dump, err error) {
	h, count, err := coreHeader(file)
	if err != nil {
		return d, err
	}
	c := core{coreNotes: coreNotes{longMode: elf.Machine(h.Machine) == elf.EM_X86_64}}
	for i := range count {
		p, err := decode[elf.Prog64](file, h.Phoff+i*uint64(h.Phentsize))
		if err == nil {
			err = c.add(file, p)
		}
		if err != nil {
			return d, err
		}
	}
	switch {
	case c.ofProcess:
		return d, fmt.Errorf("%w: the file is the ELF core of one process, and has no physical memory: open it with a debugger", errors.ErrUnsupported)
	case len(c.parts) == 0 && isXenCore(file, h):
		return refuse("a Xen core, from xl dump-core", viaVolatility)(file)
	case len(c.parts) == 0:
		return d, fmt.Errorf("%w: the ELF core has no segment of physical memory", errors.ErrUnsupported)
	}
	d = Dump{Format: ELF, Parts: c.parts, CPUs: c.cpus, Kernel: c.kernel()}

	// makedumpfile filters a vmcore by cutting the tails off its segments, and
	// pages of zeros are among what it cuts. In QEMU's cores a tail is what could
	// not be dumped, and so it is where makedumpfile ran out of disk.
	const incomplete = 1 // its DUMP_ELF_INCOMPLETE
	if c.info != nil && c.cpus == nil && h.Flags&incomplete == 0 {
		for _, tail := range c.tails {
			if err := checkSegment(tail.Start, tail.Size()); err != nil {
				return d, err
			}
		}
		d.Zeros = c.tails
	}
	return d, nil
}

// core gathers what the program headers say.
type core struct {
	coreNotes
	noteBytes int
	parts     []Part
	tails     []addr.Span // the ends of segments, which the file leaves out
	text      *elf.Prog64 // the first segment of the kernel's image
}

func (c *core) add(file []byte, p elf.Prog64) error {
	switch elf.ProgType(p.Type) {
	case elf.PT_LOAD:
		if p.Paddr == math.MaxUint64 {
			break // /proc/kcore gives -1 for no address.
		}
		if p.Filesz > 0 {
			c.parts = append(c.parts, Part{p.Paddr, p.Off, p.Filesz})
		}
		if p.Memsz > p.Filesz {
			c.tails = append(c.tails, addr.Between(p.Paddr+p.Filesz, p.Paddr+p.Memsz))
		}
		if c.text == nil && p.Vaddr >= kernelMap {
			c.text = new(p)
		}
	case elf.PT_NOTE:
		data := section(file, p.Off, p.Filesz)
		if c.noteBytes += len(data); c.noteBytes > maxNoteBytes {
			return fmt.Errorf("%w: the ELF core has more than %d bytes of notes", cause.ErrOutOfRange, maxNoteBytes)
		}
		c.read(data)
	}
	return nil
}

// kernel returns what the VMCOREINFO note says, if that locates the tables.
func (c *core) kernel() *Kernel {
	k, hasRoot, hasBase := ParseInfo(c.info)
	if !hasBase && c.text != nil {
		k.Base, hasBase = c.text.Paddr-(c.text.Vaddr-kernelMap), true
	}
	if !hasRoot || !hasBase {
		return nil
	}
	return &k
}

// sections yields the section headers that the file has.
func sections(file []byte, h elf.Header64) iter.Seq[elf.Section64] {
	return func(yield func(elf.Section64) bool) {
		for i := range uint64(h.Shnum) {
			s, err := decode[elf.Section64](file, h.Shoff+i*uint64(h.Shentsize))
			if err != nil || !yield(s) {
				return
			}
		}
	}
}

// isXenCore looks for Xen's note, or for the names of its sections. Such a core
// has its pages in a section, and no segment.
func isXenCore(file []byte, h elf.Header64) bool {
	for s := range sections(file, h) {
		start := section(file, s.Off, min(s.Size, 256))
		switch elf.SectionType(s.Type) {
		case elf.SHT_NOTE, elf.SHT_STRTAB:
			if bytes.Contains(start, []byte("Xen\x00")) || bytes.Contains(start, []byte(".xen_")) {
				return true
			}
		}
	}
	return false
}

// coreHeader returns the file's header, and the number of program headers.
func coreHeader(file []byte) (h elf.Header64, count uint64, err error) {
	if class, order := elf.Class(file[elf.EI_CLASS]), elf.Data(file[elf.EI_DATA]); class != elf.ELFCLASS64 || order != elf.ELFDATA2LSB {
		return h, 0, fmt.Errorf("%w: the file is an ELF core of %v and %v, so not of an x86_64 in long mode", errors.ErrUnsupported, class, order)
	}
	if h, err = decode[elf.Header64](file, 0); err != nil {
		return h, 0, err
	}
	// QEMU writes EM_386 while the first processor is not in long mode.
	if m := elf.Machine(h.Machine); m != elf.EM_X86_64 && m != elf.EM_386 {
		return h, 0, fmt.Errorf("%w: the file is an ELF core of %v, not of an x86_64", errors.ErrUnsupported, m)
	}
	const extendedCount = 0xffff // PN_XNUM: the count is in the first section's header
	if count = uint64(h.Phnum); count == extendedCount && h.Shoff != 0 {
		first, err := decode[elf.Section64](file, h.Shoff)
		if err != nil {
			return h, 0, err
		}
		count = uint64(first.Info)
	}
	if count > maxParts || count > 0 && int(h.Phentsize) < binary.Size(elf.Prog64{}) {
		return h, 0, fmt.Errorf("%w: the ELF core claims %d program headers of %d bytes", cause.ErrOutOfRange, count, h.Phentsize)
	}
	return h, count, nil
}

// coreNotes gathers what the notes say.
type coreNotes struct {
	longMode  bool // the first processor is in it
	cpus      []CPU
	info      []byte // VMCOREINFO
	ofProcess bool
}

// read reads notes up to the first that is cut short.
func (n *coreNotes) read(notes []byte) {
	const headerSize, auxiliaryVector = 12, 6 // the second is NT_AUXV, which only a process has
	for len(notes) >= headerSize {
		nameSize, size, kind := uint64(u32(notes)), uint64(u32(notes[4:])), u32(notes[8:])
		start := headerSize + addr.RoundUp(nameSize, 4)
		data := section(notes, start, size)
		if uint64(len(data)) < size {
			return
		}
		switch string(bytes.TrimRight(section(notes, headerSize, nameSize), "\x00")) {
		case "CORE":
			n.ofProcess = n.ofProcess || kind == auxiliaryVector
		case "QEMU":
			n.readQEMU(data)
		case "VMCOREINFO":
			if n.longMode {
				n.info = data
			}
		}
		notes = section(notes, start+addr.RoundUp(size, 4), math.MaxUint64)
	}
}

// readQEMU reads a QEMUCPUState, which has CR0 to CR4 and lacks EFER.
func (n *coreNotes) readQEMU(state []byte) {
	const version, offset, size = 1, 392, 5 * 8
	if len(state) < offset+size || u32(state) != version {
		return
	}
	cr := state[offset:]
	cpu := CPU{CR0: u64(cr), CR2: u64(cr[16:]), CR3: u64(cr[24:]), CR4: u64(cr[32:])}
	if n.longMode && cpu.CR0&CR0PG != 0 && cpu.CR4&CR4PAE != 0 {
		cpu.EFER = usualEFER
	}
	n.cpus = append(n.cpus, cpu)
}
