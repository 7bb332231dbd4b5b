package offheap

import (
	"math/bits"

	"github.com/heapwright/heapwright/offheap/internal/pages"
)

// class is a size class, and the label of the pages that hold its blocks.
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
type class uint8

const (
	noClass    class = 0 // a free page, or a later page of a large block
	firstClass class = 1
	endClass   class = 88       // one past the last size class
	largeClass       = endClass // the first page of a large block

	minSmall = 16
	maxSmall = 64 << 10

	minSpanBytes  = 32 << 10
	spanBlocks    = 64 // fewer would make busy shards queue at the page heap
	maxSpanBlocks = 512
)

// shape is how a class cuts a span into blocks.
type shape struct {
	size    uint32 // of a block
	inverse uint32 // offset*inverse>>32 is offset/size, for a block's offset in its span
	blocks  uint32
	pages   pages.Count
}

var (
	shapes  [endClass]shape
	classes [maxSmall / 8]class // by (size-1)/8
)

func init() {
	size, next := uint32(minSmall), uint32(0)
	for k := firstClass; k < endClass; k++ {
		shapes[k] = newShape(size)
		for ; next < size/8; next++ {
			classes[next] = k
		}
		size += max(8, uint32(1)<<(bits.Len32(size)-4))
	}
}

// newShape picks the shortest span that holds enough blocks to be worth a trip
// to the page heap, and wastes at most 1/64 of itself.
func newShape(size uint32) shape {
	worthwhile := min(max(size*spanBlocks, minSpanBytes), maxSmall)
	least := min(worthwhile, size*maxSpanBlocks/pages.Size*pages.Size)
	for n := pages.Count(1); ; n++ {
		if bytes := uint32(n.Bytes()); bytes >= least && bytes%size <= bytes/64 {
			return shape{size: size, inverse: ^uint32(0)/size + 1, blocks: bytes / size, pages: n}
		}
	}
}

// classFor returns the class that serves a layout. For a large, empty or
// invalid layout it returns noClass.
func classFor(size, align uintptr) class {
	last := size - 1
	if align&^8 != 0 { // every class is aligned to 8, and 0 means 8
		// A power of two shares no bit with the number before it.
		if align > pages.Size || align&(align-1) != 0 {
			return noClass
		}
		last |= align - 1
	}
	if last >= maxSmall {
		return noClass
	}
	return classes[last/8]
}

func (k class) size() uintptr { return uintptr(shapes[k].size) }

func (k class) isSmall() bool { return k-firstClass < endClass-firstClass }
