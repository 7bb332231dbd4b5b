package central

import (
	"iter"
	"math/bits"
	"unsafe"

	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// span describes a run of pages that is cut into blocks of one class. It lives
// in the run's note, apart from the blocks, so free blocks can go back to the
// host, and a stray write to one cannot damage the heap.
//
// The lock of the shard that owns a span guards it.
type span struct {
	prev, next pages.Page // in the shard's list, while some blocks are free
	free       uint32     // the number of bits set in vacant
	fresh      uint32     // blocks from this one on are free and zero
	shard      shardID    // the owner, for as long as the span lives
	vacant     [sizeclass.MaxBlocks / 64]uint64
}

// This fails to compile if a span does not fit in a note.
const _ = unsafe.Sizeof(pages.Note{}) - unsafe.Sizeof(span{})

func (c *Central) span(p pages.Page) *span { return (*span)(unsafe.Pointer(c.Note(p))) }

// spanOf returns the first page of the span that holds b, if that has class k.
func (c *Central) spanOf(b pages.Addr, k sizeclass.Class) (pages.Page, bool) {
	l := *c.label(c.Page(b))
	return c.Page(b) - l.back(), l.Class() == k
}

// newSpan makes the run that was granted a span of free blocks.
func (c *Central) newSpan(g pages.Grant, k sizeclass.Class, owner *Shard) pages.Page {
	p, size, blocks := c.Page(g.Addr), uint32(k.Size()), k.Blocks()
	s := c.span(p)
	*s = span{free: blocks, shard: owner.id, fresh: min((uint32(g.Stale)+size-1)/size, blocks)}
	for i := uint32(0); i < blocks; i += 64 {
		s.vacant[i/64] = ^uint64(0) >> (64 - min(blocks-i, 64))
	}
	first := newLabel(k, owner.Tag(k))
	for i := range k.Pages() {
		*c.label(p + i) = first + Label(i)
	}
	return p
}

// endSpan undoes newSpan, so that the run can be freed.
func (c *Central) endSpan(p pages.Page, k sizeclass.Class) {
	c.span(p).shard = noShard
	for i := range k.Pages() {
		*c.label(p + i) = 0
	}
}

// isInSpan reports whether the block b of class k is one of its span's free
// blocks. It needs no lock for a live block, whose bit does not change.
func (c *Central) isInSpan(b pages.Addr, k sizeclass.Class) bool {
	p, _ := c.spanOf(b, k)
	return c.span(p).isVacant(uint32(uintptr(b-c.Addr(p)) * k.Inverse() >> 32))
}

// take fills into with the span's lowest free blocks, from the back, so that a
// stack pops them in address order. The span, which starts at start, must have
// that many. It reports whether they are all zero.
func (s *span) take(start pages.Addr, size uintptr, into []pages.Addr) (zero bool) {
	s.free -= uint32(len(into))
	zero = true
	for word := uint32(0); len(into) > 0; word++ {
		for vacant := &s.vacant[word]; *vacant != 0 && len(into) > 0; {
			// Free blocks tend to lie side by side, so take a stretch at a time.
			low := bits.TrailingZeros64(*vacant)
			n := min(bits.TrailingZeros64(^(*vacant >> low)), len(into))
			*vacant &^= (1<<n - 1) << low
			first := word*64 + uint32(low)
			zero, s.fresh = zero && first >= s.fresh, max(s.fresh, first+uint32(n))

			stretch, b := into[len(into)-n:], start+pages.Addr((uintptr(first)+uintptr(n))*size)
			for i := range stretch {
				b -= pages.Addr(size)
				stretch[i] = b
			}
			into = into[:len(into)-n]
		}
	}
	return zero
}

// put marks the leading blocks of the slice as free, and returns how many. It
// stops at one that is in another span, or is free already.
func (s *span) put(start pages.Addr, k sizeclass.Class, blocks []pages.Addr) (n int) {
	end, inverse := uintptr(k.Blocks())*k.Size(), k.Inverse()
	for ; n < len(blocks); n++ {
		offset := uintptr(blocks[n] - start)
		if offset >= end {
			break
		}
		i := offset * inverse >> 32
		word := &s.vacant[i/64%uintptr(len(s.vacant))]
		marked := *word | 1<<(i%64)
		if marked == *word {
			break
		}
		*word = marked
	}
	s.free += uint32(n)
	return n
}

func (s *span) isVacant(block uint32) bool { return s.vacant[block/64]>>(block%64)&1 != 0 }

// gaps yields each stretch of free blocks that may be in memory, as its first
// block and the one after its last.
func (s *span) gaps(blocks uint32) iter.Seq2[uint32, uint32] {
	return func(yield func(first, end uint32) bool) {
		for first := uint32(0); first < s.fresh; first++ {
			end := first
			for end < blocks && s.isVacant(end) {
				end++
			}
			if end > first && !yield(first, end) {
				return
			}
			first = end
		}
	}
}
