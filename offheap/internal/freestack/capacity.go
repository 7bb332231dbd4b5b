package freestack

// This file refills and spills the stacks, and decides how many blocks each may hold.
//
// A stack that is too small sends the same blocks back and forth between itself
// and the backend. One that is too large keeps memory from other uses, and
// worse, each of its blocks keeps a whole span from being freed. So a stack
// grows only as far as the program's swings between allocating and freeing,
// and shrinks when the program only frees.

import (
	"github.com/heapwright/heapwright/internal/prefetch"
	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

const (
	// A batch is what a stack takes from the backend at a time.
	batchBlocks = 128
	batchBytes  = 64 << 10

	// Limits on one stack.
	maxBlocks = 4096
	maxBytes  = 256 << 10

	// Limits on a stack of delayed blocks.
	minDelayed      = 4
	maxDelayed      = 256
	maxDelayedBytes = 128 << 10

	// After this many denials of growth, every stack is halved, so that a class
	// that is no longer used does not keep its part of the share.
	patience = 256
)

func batch(k sizeclass.Class) int       { return min(batchBlocks, batchBytes/int(k.Size())) }
func maxCapacity(k sizeclass.Class) int { return min(maxBlocks, maxBytes/int(k.Size())) }

// sizing is what a set knows of its own use.
type sizing struct {
	// A flow is the number of blocks that a stack has taken since it last gave any
	// back or, if negative, has given back since it last took any.
	flows [sizeclass.End]int16

	claimed int // the sum of the capacities, in bytes
	denials int
}

// The methods here are for the owner, with the lock held.

// Refill is Pop for the stack of class k, and fills that first if it is empty.
func (t *Set) Refill(k sizeclass.Class) (pages.Addr, error) {
	s := &t.Stacks[k]
	if s.Top == 0 {
		if t.adapt(k, +1); s.Limit == 0 {
			_, err := t.backend.Take(k, s.slots(1)) // the spare slot
			return *s.Slot(0), err
		}
		n, err := t.backend.Take(k, s.slots(min(batch(k), (t.capacity(k)+1)/2)))
		if err != nil {
			return 0, err
		}
		t.addFlow(k, n)
		s.Top = uint32(n)
		prefetch.Each(s.slots(n)) // they are about to be written, and most are cold
	}
	b, _ := s.Pop()
	return b, nil
}

// Spill is Push for the stack of class k, and makes room first if that is full.
func (t *Set) Spill(k sizeclass.Class, b pages.Addr) {
	s := &t.Stacks[k]
	if s.Top == s.Limit {
		t.adapt(k, -1)
	}
	if s.Top == s.Limit {
		keep := t.capacity(k) / 2
		if t.isDraining(k) {
			keep = 0
		}
		t.addFlow(k, -t.keepNewest(k, keep))
	}
	t.put(k, b)
}

// Delay is Spill for a set that is never popped. Its blocks wait there until
// they are the older half of a full stack. Then they go to next or, if that is
// nil, to the backend.
func (t *Set) Delay(k sizeclass.Class, b pages.Addr, next *Set) {
	s := &t.Stacks[k]
	most := max(min(maxDelayed, maxDelayedBytes/int(k.Size())), minDelayed)
	if capacity := max(2*t.capacity(k), minDelayed); s.Top == s.Limit && capacity <= most {
		t.grow(k, capacity)
	}
	switch blocks, keep := t.Blocks(k), t.capacity(k)/2; {
	case s.Top < s.Limit:
	case next == nil:
		t.keepNewest(k, keep)
	default:
		older := blocks[:len(blocks)-keep]
		for _, b := range older {
			next.Spill(k, b)
		}
		s.Top = uint32(copy(blocks, blocks[len(older):]))
	}
	t.put(k, b)
}

// put pushes b on a stack that has room, or gives it back if that has no capacity.
func (t *Set) put(k sizeclass.Class, b pages.Addr) {
	if t.Stacks[k].Push(b); t.capacity(k) == 0 {
		t.keepNewest(k, 0)
	}
}

// adapt is called when the stack of class k is empty (direction +1) or full
// (direction -1). Its capacity is 0 afterwards only if the share is spent.
func (t *Set) adapt(k sizeclass.Class, direction int) {
	capacity, swing := t.capacity(k), -direction*int(t.flows[k])
	if swing > 0 {
		t.flows[k] = 0
	}
	switch {
	case capacity == 0:
		t.grow(k, 1)
	case t.isDraining(k):
		t.shrink(k, min(capacity, batch(k)))
	case swing > 0 && swing <= maxCapacity(k):
		// With this much more room, the last swing would have stayed in the stack.
		t.grow(k, min(capacity+swing, maxCapacity(k)))
	case capacity < 2*batch(k):
		t.grow(k, min(2*capacity, 2*batch(k)))
	}
}

// isDraining reports whether the program has freed more blocks of class k in a
// row than any stack could have kept.
func (t *Set) isDraining(k sizeclass.Class) bool { return -int(t.flows[k]) > maxCapacity(k) }

// addFlow notes that n blocks came in, or -n went out.
func (t *Set) addFlow(k sizeclass.Class, n int) {
	const saturated = maxBlocks + 1
	t.flows[k] = int16(min(max(int(t.flows[k])+n, -saturated), saturated))
}

// grow raises the capacity for class k, if the share allows.
func (t *Set) grow(k sizeclass.Class, capacity int) {
	if t.claimed+(capacity-t.capacity(k))*int(k.Size()) <= t.backend.Share() {
		t.setCapacity(k, capacity)
	} else if t.denials++; t.denials == patience {
		t.halve()
	}
}

func (t *Set) halve() {
	t.denials = 0
	for k := sizeclass.First; k < sizeclass.End; k++ {
		if capacity := t.capacity(k); capacity > 0 {
			t.shrink(k, capacity/2)
		}
	}
}

func (t *Set) shrink(k sizeclass.Class, capacity int) {
	t.keepNewest(k, capacity)
	t.setCapacity(k, capacity)
}

func (t *Set) claim(bytes int) {
	if bytes != 0 {
		t.claimed += bytes
		t.backend.Claim(bytes)
	}
}
