package stack

import (
	"unsafe"

	"github.com/heapwright/heapwright/internal/arena"
)

// header lies just before its block.
type header struct {
	below uintptr      // the stack's height before the block was pushed
	prev  arena.Offset // the block that was on top then, or none; plus freedBit
}

const (
	headerSize = unsafe.Sizeof(header{})

	// none is no block's offset, as a header comes first.
	none arena.Offset = 0

	// freedBit is spare in prev, as blocks are aligned to a word.
	freedBit arena.Offset = 1
)

func (s *Stack) header(block arena.Offset) *header {
	return (*header)(s.mem.Pointer(block - arena.Offset(headerSize)))
}

func (h *header) isFreed() bool          { return h.prev&freedBit != 0 }
func (h *header) previous() arena.Offset { return h.prev &^ freedBit }
