package offheap

// This file is what happens when a request does not fit.
//
// The first such request reclaims every cache, and makes the heap tight. Caches
// then stay inactive for as long as their owners keep being refused. So every
// free block is in its span, where any goroutine can find it, and a refusal needs
// only to read each shard's set of classes. It is exact, and takes no shared lock.

import (
	"fmt"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/offheap/internal/pages"
)

// maxSearches bounds the work of a request whose rivals keep moving memory about.
// A rival that does nothing else can spoil a few dozen searches in a row.
const maxSearches = 128

// insist calls try with c.mu held, until it succeeds or has failed while all
// free memory lay where it looks.
func (c *cache) insist(r request, try func(request) (grant, error)) (g grant, err error) {
	h := c.heap
	if g, err = c.attempt(r, try); err == nil || err == ErrClosed {
		return g, err
	}
	r.desperate = true
	for searches := 0; h.couldHold(r) && searches < maxSearches; searches++ {
		if h.holdsBack() {
			h.tighten()
			c.debt += h.reclaim()
		}
		start := h.central.Transits.Now()
		if g, err = c.attempt(r, try); err == nil || err == ErrClosed {
			return g, err
		}
		if !h.holdsBack() && h.central.Transits.NoneSince(start) {
			break
		}
	}
	return g, c.refuse(r, err)
}

// tighten makes the heap tight until the end of the period.
func (h *Heap) tighten() {
	if !h.tight.Load() {
		h.tight.Store(true)
	}
}

// calmSpell is how many calls with no refusal let a cache become active on a
// tight heap. They pay for the barrier that may be needed to reclaim it again.
func (h *Heap) calmSpell() int {
	if h.stopsWorld.Load() {
		return 1 << 20
	}
	return 1 << 12
}

// couldHold reports whether a block might fit if the heap were empty.
func (h *Heap) couldHold(r request) bool {
	return r.size <= min(h.limit, h.largest) && r.align <= h.largest
}

func (h *Heap) checkSize(r request) error {
	if !h.couldHold(r) {
		return fmt.Errorf("the heap has room for %d bytes at most", min(h.limit, h.largest))
	}
	return nil
}

// refuse counts a refusal, and returns its error. The usual one is made ahead,
// since a program at its limit would otherwise keep the collector busy.
func (c *cache) refuse(r request, cause error) error {
	c.home.Refusals.Add(1)
	if cause == pages.ErrLimit {
		c.heap.tighten()
		return c.heap.errFull
	}
	return contract.OutOfMemory(design, alloc.Layout{Size: r.size, Align: r.align}, cause)
}

func errFull(limit uintptr) error {
	return fmt.Errorf("%s: %w: the heap is limited to %d bytes", design, alloc.ErrOutOfMemory, limit)
}
