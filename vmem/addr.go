//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"fmt"
	"math/bits"
)

// VirtAddr is an address in a [Space].
type VirtAddr uint64

// PhysAddr is an address in a [Memory], or of a device beyond its end.
type PhysAddr uint64

// The sizes of a page. A frame, and so a table, has the smallest.
const (
	PageSize = 1 << pageShift
	Size2M   = 1 << 21
	Size1G   = 1 << 30
)

const (
	pageShift   = 12
	pageMask    = PageSize - 1
	virtBits    = 48
	maxPhysBits = 52
	halfSize    = 1 << (virtBits - 1) // of the lower or the upper half of a space
)

// Canonical reports whether bits 48 to 63 are copies of bit 47, as the
// processor demands.
func (va VirtAddr) Canonical() bool { return va+halfSize < 1<<virtBits }

// linear drops the sign bits. The tables index these 48-bit addresses, and the
// end of the last page is then 1<<48 instead of wrapping to 0.
func (va VirtAddr) linear() uint64 { return uint64(va) & (1<<virtBits - 1) }

// signExtend is the inverse of linear.
func signExtend(linear uint64) VirtAddr {
	return VirtAddr(int64(linear<<(64-virtBits)) >> (64 - virtBits))
}

// span is the linear or physical addresses from start up to end.
type span struct{ start, end uint64 }

func physSpan(pa PhysAddr, length uint64) span { return span{uint64(pa), uint64(pa) + length} }

func (s span) size() uint64           { return s.end - s.start }
func (s span) contains(a uint64) bool { return a-s.start < s.size() }
func (s span) covers(o span) bool     { return s.start <= o.start && o.end <= s.end }
func (s span) overlaps(o span) bool   { return s.start < o.end && o.start < s.end }

// clip returns the part of s within o, which it must overlap.
func (s span) clip(o span) span { return span{max(s.start, o.start), min(s.end, o.end)} }

// widen rounds s outward to multiples of unit.
func (s span) widen(unit uint64) span { return span{roundDown(s.start, unit), roundUp(s.end, unit)} }

// narrow rounds s inward to multiples of unit. The result may be empty.
func (s span) narrow(unit uint64) span {
	start := min(roundUp(s.start, unit), s.end)
	return span{start, max(start, roundDown(s.end, unit))}
}

// A unit is a power of two.
func roundDown(n, unit uint64) uint64 { return n &^ (unit - 1) }
func roundUp(n, unit uint64) uint64   { return roundDown(n+unit-1, unit) }

// pageSpan checks that a range is whole pages in one half of the address space.
func pageSpan(va VirtAddr, length uint64) (span, error) {
	start := va.linear()
	switch {
	case !va.Canonical():
		return span{}, ErrNonCanonical
	case va&pageMask != 0:
		return span{}, fmt.Errorf("%w: the address is not a multiple of %d", ErrMisaligned, PageSize)
	case length&pageMask != 0:
		return span{}, fmt.Errorf("%w: the length %#x is not a multiple of %d", ErrMisaligned, length, PageSize)
	case length > halfSize-start%halfSize:
		return span{}, fmt.Errorf("%w: %#x bytes run past the end of this half of the address space", ErrNonCanonical, length)
	}
	return span{start, start + length}, nil
}

// checkBounds checks that a range is made of whole units and ends by limit.
func checkBounds(start, length, unit, limit uint64) error {
	if (start|length)&(unit-1) != 0 {
		return fmt.Errorf("%w: %#x bytes at %#x are not whole pages of %d", ErrMisaligned, length, start, unit)
	}
	if end, carry := bits.Add64(start, length, 0); carry != 0 || end > limit {
		return fmt.Errorf("%w: %#x bytes at %#x end beyond %#x", ErrOutOfRange, length, start, limit)
	}
	return nil
}
