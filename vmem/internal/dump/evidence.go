//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package dump

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/heapwright/heapwright/vmem/internal/addr"
)

// evidence reports whether a file of whole frames that has a format's signature
// is of that format, and not memory that starts alike. The best evidence is that
// the format accounts for the file's size. The next best is a sound header.
type evidence func(file []byte) bool

// smallestMachine is less memory than any x86_64 has.
const smallestMachine = 1 << 20

// isPadding reports whether all that follows end is the zeros of a disk that a
// dump was written to. The same bytes could be a memory that holds a dump at
// address 0. They are taken for that if the dump is too small to be a real
// machine's, and is the smaller part of the file.
func isPadding(file []byte, end uint64) bool {
	rest := section(file, end, math.MaxUint64)
	return (end >= smallestMachine || end >= uint64(len(rest))) && isBlank(rest)
}

// isBlank reports whether b is all zero.
func isBlank(b []byte) bool {
	for frame := range slices.Chunk(b, addr.PageSize) {
		if bytes.Count(frame, []byte{0}) < len(frame) {
			return false
		}
	}
	return true
}

// coreFillsFile is true if the segments and sections reach the file's last frame,
// or its padding. They may reach beyond the file, as nothing tells memory from a
// dump that was cut short.
func coreFillsFile(file []byte) bool {
	h, count, err := coreHeader(file)
	if err != nil {
		return isOtherMachinesCore(file)
	}
	end := h.Shoff + uint64(h.Shnum)*uint64(h.Shentsize)
	for s := range sections(file, h) { // QEMU ends a core with their names, and Xen has its pages in one.
		if kind := elf.SectionType(s.Type); kind != elf.SHT_NULL && kind != elf.SHT_NOBITS {
			end = max(end, s.Off+s.Size)
		}
	}
	var notes coreNotes
	var last elf.Prog64
	for i := range count {
		p, err := decode[elf.Prog64](file, h.Phoff+i*uint64(h.Phentsize))
		if err != nil {
			return elf.ProgType(last.Type) == elf.PT_LOAD
		}
		switch kind := elf.ProgType(p.Type); {
		case kind == elf.PT_NOTE && i == 0:
			notes.read(section(file, p.Off, min(p.Filesz, maxNoteBytes)))
		case kind == elf.PT_LOAD && notes.cpus != nil && p.Vaddr != 0 && p.Vaddr != p.Paddr:
			return true // QEMU's -p writes unmapped memory too, with no header
		}
		if last = p; p.Filesz > 0 {
			end = max(end, p.Off+p.Filesz)
		}
	}
	frames := addr.RoundUp(end, addr.PageSize)
	switch size := uint64(len(file)); {
	case count == 0 && !isXenCore(file, h):
		return false
	case frames < size:
		return isPadding(file, end)
	default:
		return frames == size || !notes.ofProcess
	}
}

// isOtherMachinesCore reports whether a header that coreHeader refuses is sound
// for its own class and byte order.
func isOtherMachinesCore(file []byte) bool {
	var order binary.ByteOrder = binary.LittleEndian
	if elf.Data(file[elf.EI_DATA]) == elf.ELFDATA2MSB {
		order = binary.BigEndian
	}
	if elf.Class(file[elf.EI_CLASS]) == elf.ELFCLASS32 {
		return int(order.Uint16(file[42:])) == binary.Size(elf.Prog32{}) // e_phentsize
	}
	return int(order.Uint16(file[54:])) == binary.Size(elf.Prog64{})
}

func limeFillsFile(file []byte) bool {
	d, err := readLiME(file)
	if err != nil {
		return false
	}
	last := d.Parts[len(d.Parts)-1]
	end := last.Offset + last.Length
	return end+limeHeaderSize > uint64(len(file)) || isPadding(file, end)
}

// hasKdumpHeaders reads makedumpfile's disk_dump_header. From version 6 on, the
// second block repeats its count of frames.
func hasKdumpHeaders(file []byte) bool {
	const version, blockSize32, blockSize, frames, framesAgain = 8, 416, 428, 440, 96
	isBlock := func(at int) bool { return u32(file[at:]) >= addr.PageSize && bits.OnesCount32(u32(file[at:])) == 1 }
	if !isBlock(blockSize) {
		return isBlock(blockSize32)
	}
	again := section(file, uint64(u32(file[blockSize:]))+framesAgain, 4)
	return u32(file[version:]) < 6 || bytes.HasPrefix(file[frames:], again)
}

// hasFlattenedRecord looks for type 1, and for the size of the record that starts
// the second frame. Both are big-endian.
func hasFlattenedRecord(file []byte) bool {
	word := func(at int) uint64 { return binary.BigEndian.Uint64(file[at:]) }
	const kind, size = 16, addr.PageSize + 8
	return word(kind) == 1 && (len(file) < size || 0 < word(size) && word(size) < 1<<32)
}

// hasWindowsMachine looks for MachineImageType, in a header of 32 or 64 bits.
func hasWindowsMachine(file []byte) bool {
	const i386, amd64, arm64 = 0x14c, 0x8664, 0xaa64
	return u32(file[0x20:]) == i386 || u32(file[0x30:]) == amd64 || u32(file[0x30:]) == arm64
}

func hasMinidumpDirectory(file []byte) bool {
	streams, at := uint64(u32(file[8:])), uint64(u32(file[12:]))
	return streams > 0 && at >= 32 && at+12*streams <= uint64(len(file))
}

// hasHibernationPageSize looks for PageSize, in a header of 32 or 64 bits.
func hasHibernationPageSize(file []byte) bool {
	return u32(file[0x14:]) == addr.PageSize || u32(file[0x18:]) == addr.PageSize
}

// namesItsMachine looks for libvirt's XML, or for the first section of QEMU's.
func namesItsMachine(file []byte) bool {
	return slices.ContainsFunc([]string{"<domain", "pc-", "\x03ram", "\x05block"}, func(name string) bool {
		return bytes.Contains(file[:128], []byte(name))
	})
}

// hasVMwareGroup looks for a count of groups, and the name of the first.
func hasVMwareGroup(file []byte) bool {
	groups, letter := u32(file[8:]), file[12]|0x20
	return 0 < groups && groups < 1<<12 && 'a' <= letter && letter <= 'z'
}

func hasSnappyStream(file []byte) bool { return bytes.Contains(file[:64], []byte("sNaPpY")) }
