package offheap

import (
	"sync/atomic"
	"unsafe"
)

// slot is where a processor's cache waits between calls on a Heap.
//
// A fast path uses the cache where it is, while pinned. A slow path may block,
// and a pinned goroutine must not, so it checks the cache out: it empties the
// slot, and owns the cache wherever it runs until it checks it in. Whoever finds
// the slot empty meanwhile takes a spare cache, and the first to check in gets the slot.
type slot struct {
	cache atomic.Pointer[cache]
	//lint:ignore U1000 it is empty unless the build has no linkname
	pinState

	// Close waits for the calls that may be using the heap's memory.
	freeing   bool         // a pinned Free
	slowPaths atomic.Int32 // checked out, and not yet in

	_ [48 - unsafe.Sizeof(pinState{})]byte // a cache line for each processor
}

// slots are those of the processors, and one more that stays empty, for any
// goroutine that can have none of them.
type slots [slotCount + 1]slot

// loan is a slow path's hold on a cache.
type loan struct {
	*cache
	from    *slot
	counted bool // in from.slowPaths
}

// checkOut ends a pin on s, and returns a cache that the caller owns until
// checkIn. That is c, which was in s, unless c is nil.
func (h *Heap) checkOut(s *slot, c *cache) loan {
	counted := !h.closed.Load() // Close need not wait for calls that come after it
	if counted {
		s.slowPaths.Add(1)
	}
	if c != nil {
		s.cache.Store(nil)
	}
	s.unpin()
	if c == nil {
		c = h.newCache()
	}
	return loan{c, s, counted}
}

func (h *Heap) checkIn(l loan) {
	debt := l.takeDebt()
	if l.from == &h.slots[slotCount] || !l.from.cache.CompareAndSwap(nil, l.cache) {
		h.spares.Put(l.cache)
	}
	if l.counted {
		l.from.slowPaths.Add(-1)
	}
	h.afterCall(debt)
}

// beginFree returns the slot's cache, whose gates keep the caller out of memory
// that Close may unmap before endFree.
//
//go:norace
func (s *slot) beginFree() *cache {
	s.freeing = true      // order 1
	return s.cache.Load() // order 2
}

//go:norace
func (s *slot) endFree() { s.freeing = false }

// isBusy reports whether Close must wait for a call.
//
//go:norace
//go:noinline
func (s *slot) isBusy() bool { return s.freeing || s.slowPaths.Load() > 0 }
