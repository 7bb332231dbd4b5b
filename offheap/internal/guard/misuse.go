package guard

import (
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/offheap/internal/pages"
)

// Problem is what a program did wrong with a pointer.
type Problem string

// The problems that a heap can find.
const (
	Foreign     Problem = "is not in this heap"
	NotLive     Problem = "is not a live block of this heap: it is already free, or was never allocated"
	Inside      Problem = "is not the start of a block"
	Overwritten Problem = "was written to after it was freed"
	Raced       Problem = "was freed twice at the same moment"
)

// Misuse is a mistake with a pointer. The zero value is none.
type Misuse struct {
	Pointer pages.Addr
	Problem Problem
}

// Message returns the text to panic with.
func (m Misuse) Message(design string) string {
	if m.Problem == Foreign {
		return contract.Foreign(design, m.Pointer.Pointer())
	}
	return contract.Misuse(design, m.Pointer.Pointer(), string(m.Problem))
}
