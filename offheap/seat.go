package offheap

import "sync/atomic"

// seat is where a processor's cache waits between calls.
//
// A fast path uses the cache where it sits, under a pin. A slow path
// may block, and a pinned goroutine must not, so it checks the cache out: it
// empties the seat, and owns the cache wherever it runs until it checks it in.
// Whoever finds the seat empty meanwhile queues for the heap's spare cache.
type seat struct {
	cache  atomic.Pointer[cache]
	opened atomic.Bool // the first visitor opens the cache
	_      [48]byte    // a cache line for each processor
}

// checkOut returns a cache that the caller owns until checkIn.
func (h *Heap) checkOut() (*cache, *seat) {
	c, s := h.vacate()
	if c == nil && s != nil && !s.opened.Swap(true) {
		c = h.openCache()
	}
	if c != nil {
		return c, s
	}
	h.spareMu.Lock()
	if h.spare == nil {
		h.spare = h.openCache()
	}
	return h.spare, nil
}

func (h *Heap) checkIn(s *seat, c *cache) {
	if s == nil {
		h.spareMu.Unlock()
	} else {
		s.cache.Store(c)
	}
}
