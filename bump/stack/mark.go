package stack

import "github.com/heapwright/heapwright/bump/internal/ledger"

// Mark is a moment in the life of a stack, for [Stack.Release].
type Mark struct{ mark ledger.Mark }

// Mark opens a mark at the top. Marks nest, and each is released once:
//
//	defer s.Release(s.Mark())
//
// An open mark takes four words of Go memory and none of the stack's. Older
// blocks may be freed and resized as usual while it is open.
func (s *Stack) Mark() Mark { return Mark{s.live.Mark(s.height)} }

// Release frees every block pushed since m was opened; these must not be passed
// to Free afterwards. It closes m and all later marks, and panics if m is closed
// already or is another stack's.
func (s *Stack) Release(m Mark) { s.unwind(s.live.Release(design, m.mark)) }

// Reset frees every block of this stack and closes its marks, in constant time.
// The source keeps its length.
func (s *Stack) Reset() {
	s.live.Reset()
	s.height, s.last, s.buried = 0, none, 0
}
