// Package sizeclass rounds a small request up to one of 87 sizes, and says how
// a span is cut into blocks of each.
//
//	sizes           step     most rounding
//	16 to 128       8        15 bytes
//	144 to 256      16       11.6%
//	288 to 512      32       12.1%
//	...             ...      under 12.5%: each doubling has eight classes
//	36 to 64 KiB    4 KiB
//
// Steps are powers of two, so the class of a size that is a multiple of some
// alignment is such a multiple too. Spans start on a page, so for any alignment
// up to a page that is all that it takes to align a block.
package sizeclass

import (
	"math/bits"

	"github.com/heapwright/heapwright/offheap/internal/pages"
)

// Class is a size class. Those from First up to End are valid.
type Class uint8

// The bounds of the classes.
const (
	None  Class = 0
	First Class = 1
	End   Class = 88
)

const (
	// MinSize and MaxSize are the sizes of the first class and of the last.
	MinSize = 16
	MaxSize = 64 << 10

	// MaxBlocks is the most blocks in a span.
	MaxBlocks = 512

	minSpanBytes  = 32 << 10
	minSpanBlocks = 64 // fewer would make busy shards queue at the page heap
)

// shape is how a class cuts a span into blocks.
type shape struct {
	ruler   Ruler  // with the origin 0
	size    uint32 // of a block
	inverse uint32 // offset*inverse>>32 is offset/size, for a block's offset in its span
	blocks  uint32
	pages   pages.Count
}

// classes is indexed by (size-1)/8.
var shapes, classes = func() (shapes [End]shape, classes [MaxSize / 8]Class) {
	size, next := uint32(MinSize), uint32(0)
	for k := First; k < End; k++ {
		shapes[k] = newShape(size)
		for ; next < size/8; next++ {
			classes[next] = k
		}
		size += max(8, uint32(1)<<(bits.Len32(size)-4))
	}
	return shapes, classes
}()

// newShape picks the shortest span that holds enough blocks to be worth a trip
// to the page heap, and wastes at most 1/64 of itself.
func newShape(size uint32) shape {
	worthwhile := min(max(size*minSpanBlocks, minSpanBytes), MaxSize)
	least := min(worthwhile, size*MaxBlocks/pages.Size*pages.Size)
	for n := pages.Count(1); ; n++ {
		if bytes := uint32(n.Bytes()); bytes >= least && bytes%size <= bytes/64 {
			return shape{ruler: newRuler(size, bytes/size), size: size, inverse: ^uint32(0)/size + 1, blocks: bytes / size, pages: n}
		}
	}
}

// For returns the class that serves a size and an alignment, or None.
func For(size, align uintptr) Class {
	if last := LastByte(size, align); last < MaxSize {
		return classes[last/8]
	}
	return None
}

// LastByte returns the offset of a block's last byte, once its size is rounded
// up to its alignment. That is MaxSize or more for a large, empty or invalid layout.
func LastByte(size, align uintptr) uintptr {
	if align&^8 == 0 { // every class is aligned to 8, and 0 means 8
		return size - 1
	}
	// A power of two shares no bit with the number before it.
	if align > pages.Size || align&(align-1) != 0 {
		return MaxSize
	}
	return (size - 1) | (align - 1)
}

// IsValid reports whether k is a size class.
func (k Class) IsValid() bool { return k-First < End-First }

// Size returns the size of a block.
func (k Class) Size() uintptr { return uintptr(shapes[k].size) }

// Pages returns the length of a span.
func (k Class) Pages() pages.Count { return shapes[k].pages }

// Blocks returns the number of blocks in a span.
func (k Class) Blocks() uint32 { return shapes[k].blocks }

// Inverse returns the factor that turns a block's offset in its span into the
// block's number: offset*inverse>>32 is offset/size.
func (k Class) Inverse() uintptr { return uintptr(shapes[k].inverse) }

// Ruler returns the ruler for a span that starts at the position origin.
func (k Class) Ruler(origin uint32) Ruler {
	r := shapes[k].ruler
	r.Origin = origin
	return r
}

// Ruler tells whether a position is the start of a block, without dividing. The
// zero value accepts none.
//
// Let Step be a little over 2⁶⁴/size, so that size*Step wraps round to a small
// number. Then n*Step wraps round to i times that number if n is i*size, and
// is vast for any other n. One comparison thus checks that a distance from the
// origin is a multiple of the size, and is within the span.
type Ruler struct {
	Step        uint64
	Origin, End uint32
}

func newRuler(size, blocks uint32) Ruler {
	step := ^uint64(0)/uint64(size) + 2
	return Ruler{Step: step, End: uint32(uint64(size)*step) * blocks}
}

// IsBlock reports whether a block starts at a position.
func (r Ruler) IsBlock(position uint32) bool {
	return uint64(position-r.Origin)*r.Step < uint64(r.End)
}

// Set is a set of classes.
type Set [2]uint64

// Next returns the least class above k in the set, or None.
func (s *Set) Next(k Class) Class {
	for k++; k < End; k = k/64*64 + 64 {
		if above := s[k/64] >> (k % 64); above != 0 {
			return k + Class(bits.TrailingZeros64(above))
		}
	}
	return None
}
