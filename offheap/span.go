package offheap

import (
	"iter"
	"math/bits"
	"unsafe"

	"github.com/heapwright/heapwright/offheap/internal/pages"
)

// offset is a block's distance from the heap's first page.
type offset = uintptr

// span describes a run of pages that is cut into blocks of one class. It lives
// in the run's note, apart from the blocks, so the heap never reads or writes
// a block: free blocks can go back to the host, and a stray write to one
// cannot damage the heap.
//
// The lock of the shard that owns a span guards it.
type span struct {
	prev, next pages.Page // in the shard's list, while some blocks are free
	free       uint32     // the number of bits set in vacant
	fresh      uint32     // blocks from this one on are free and zero
	shard      uint8      // the owner, for as long as the span lives
	vacant     [maxSpanBlocks / 64]uint64
}

// This fails to compile if a span does not fit in a note.
const _ = unsafe.Sizeof(pages.Note{}) - unsafe.Sizeof(span{})

func spanAt(m *pages.Memory, p pages.Page) *span { return (*span)(unsafe.Pointer(m.Note(p))) }

// newSpan makes the run at p a span of free blocks.
func newSpan(m *pages.Memory, p pages.Page, k class, shard uint8, zero bool) {
	shape, s := &shapes[k], spanAt(m, p)
	*s = span{free: shape.blocks, shard: shard}
	if !zero {
		s.fresh = shape.blocks
	}
	for i := uint32(0); i < shape.blocks; i += 64 {
		s.vacant[i/64] = ^uint64(0) >> (64 - min(shape.blocks-i, 64))
	}
	for i := range shape.pages {
		*m.Label((p + i).Bytes()) = pages.Label{Class: uint8(k), Back: uint8(i)}
	}
}

// unlabel undoes newSpan, so that the run can be freed.
func unlabel(m *pages.Memory, p pages.Page, k class) {
	for i := range shapes[k].pages {
		*m.Label((p + i).Bytes()) = pages.Label{}
	}
}

// take fills into with the span's lowest free blocks, from the back, so that a
// stack pops them in address order. The span, which starts at start, must have
// that many. It reports whether they are all zero.
func (s *span) take(start offset, size uintptr, into []offset) (zero bool) {
	s.free -= uint32(len(into))
	first := -1
	for word, n := 0, len(into); ; word++ {
		vacant, base := s.vacant[word], start+uintptr(word)*64*size
		if first < 0 && vacant != 0 {
			first = word*64 + bits.TrailingZeros64(vacant)
		}
		for ; vacant != 0 && n > 0; vacant &= vacant - 1 {
			n--
			into[n] = base + uintptr(bits.TrailingZeros64(vacant))*size
		}
		taken := s.vacant[word] ^ vacant
		s.vacant[word] = vacant
		if n == 0 {
			zero = uint32(first) >= s.fresh
			s.fresh = max(s.fresh, uint32(word*64+bits.Len64(taken)))
			return zero
		}
	}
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
