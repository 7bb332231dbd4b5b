//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

// Package dump reads the headers of memory dumps: which bytes of the file are
// which physical addresses, and the processors' control registers. It trusts no
// header, and touches no more of a file than it must.
package dump

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/heapwright/heapwright/vmem/internal/addr"
)

// Dump is what a file holds.
type Dump struct {
	Format Format
	Parts  []Part      // in order, apart, not empty and within the file
	Zeros  []addr.Span // memory that reads as zero: in order, and apart from each other and from Parts
	CPUs   []CPU
	Kernel *Kernel // if the file says where Linux's own tables are
}

// Format is a kind of file that is read.
type Format uint8

// The formats.
const (
	Raw Format = iota
	ELF
	LiME
)

// Part is Length bytes at Offset in the file, which are the memory at Addr.
type Part struct{ Addr, Offset, Length uint64 }

func (p Part) end() uint64 { return p.Addr + p.Length }

// Limits on what headers may claim. Each is far above what real dumps have.
const (
	maxParts     = 1 << 24 // QEMU's -p writes some 66,000 for a small guest
	maxNoteBytes = 1 << 26 // QEMU writes 816 for each processor
)

// Read tells the format of a file, which is not empty, and reads its headers.
func Read(file []byte) (Dump, error) {
	d, err := readerOf(file)(file)
	if err != nil {
		return Dump{}, err
	}
	if d.Parts, err = arrange(d.Parts, uint64(len(file))); err != nil {
		return Dump{}, err
	}
	d.Zeros = subtract(d.Zeros, d.Parts)
	return d, nil
}

type reader func(file []byte) (Dump, error)

func readRaw(file []byte) (Dump, error) { return Dump{Parts: []Part{{Length: uint64(len(file))}}}, nil }

// arrange cuts parts off at the end of the file, and sorts them. Where several
// hold one address, the one that starts lowest keeps it.
func arrange(parts []Part, fileSize uint64) ([]Part, error) {
	for i, p := range parts {
		if err := checkSegment(p.Addr, p.Length); err != nil {
			return nil, err
		}
		parts[i].Length = min(p.Length, fileSize-min(p.Offset, fileSize))
	}
	slices.SortStableFunc(parts, func(a, b Part) int { return cmp.Compare(a.Addr, b.Addr) })
	kept := parts[:0]
	var last Part
	for _, p := range parts {
		if p.Length == 0 || p.end() <= last.end() {
			continue
		}
		if p.Addr < last.end() {
			p = Part{last.end(), p.Offset + last.end() - p.Addr, p.end() - last.end()}
		}
		if len(kept) > 0 && p.Addr == last.end() && p.Offset == last.Offset+last.Length {
			kept, p = kept[:len(kept)-1], Part{last.Addr, last.Offset, last.Length + p.Length}
		}
		kept, last = append(kept, p), p
	}
	return kept, nil
}

func checkSegment(pa, length uint64) error {
	if err := addr.CheckBounds(pa, length, 1, 1<<addr.MaxPhysBits); err != nil {
		return fmt.Errorf("a segment of physical memory is %w", err)
	}
	return nil
}

// subtract returns the addresses of spans that no arranged part holds, in order.
func subtract(spans []addr.Span, parts []Part) (left []addr.Span) {
	slices.SortFunc(spans, func(a, b addr.Span) int { return cmp.Compare(a.Start, b.Start) })
	var at uint64 // all below it is done
	for _, s := range spans {
		for at = max(at, s.Start); at < s.End; {
			if len(parts) > 0 && parts[0].Addr <= at {
				at, parts = max(at, parts[0].end()), parts[1:]
				continue
			}
			end := s.End
			if len(parts) > 0 {
				end = min(end, parts[0].Addr)
			}
			left, at = append(left, addr.Between(at, end)), end
		}
	}
	return left
}

// section returns as much as the file has of length bytes at offset.
func section(file []byte, offset, length uint64) []byte {
	rest := file[min(offset, uint64(len(file))):]
	return rest[:min(length, uint64(len(rest)))]
}

// Every format here is little-endian.
var (
	u16 = binary.LittleEndian.Uint16
	u32 = binary.LittleEndian.Uint32
	u64 = binary.LittleEndian.Uint64
)
