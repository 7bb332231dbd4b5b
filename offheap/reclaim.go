package offheap

// This file takes free blocks back from the caches, whatever their owners are
// doing: from those that are idle, and from all of them for Trim and at the limit.

import (
	"runtime"
	"slices"

	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/offheap/internal/freestack"
	"github.com/heapwright/heapwright/offheap/internal/guard"
	"github.com/heapwright/heapwright/offheap/internal/pages"
)

// The heap keeps an active cache from the collector until it has emptied it. A
// program may drop Locals faster than the timer finds them, so the heap also
// sweeps each time that it has made this many caches.
const sweepInterval = 2048

// afterCall ends a slow path, once the caller holds no lock.
func (h *Heap) afterCall(debt pages.Debt) {
	h.central.Pages.Pay(debt)
	h.chore.Request()
}

// tidy is called once a period, for as long as it reports more to do.
func (h *Heap) tidy() (again bool) {
	h.tight.Store(false)
	h.central.Pages.Pay(h.sweep())
	return h.central.Pages.Age() || h.holdsBack()
}

// sweep steals from the caches that have been idle since the last sweep, and
// makes the others idle.
func (h *Heap) sweep() pages.Debt {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed.Load() {
		return 0
	}
	var unused []*cache
	for _, c := range h.caches {
		c.mu.Lock()
		if c.state == idle {
			unused = append(unused, c)
		}
		c.state = idle
		c.shutGates()
		c.mu.Unlock()
	}
	return h.steal(unused) + h.central.AgeQuarantine()
}

// Trim returns every free page to the host now, after emptying the cache of
// every processor and of every [Local]. Other goroutines go on allocating.
func (h *Heap) Trim() {
	h.trimMu.Lock()
	defer h.trimMu.Unlock()
	if h.closed.Load() {
		return
	}
	debt := h.reclaim()
	h.central.DiscardGaps()
	h.central.Pages.Pay(debt)
	h.central.Pages.Trim()
}

// holdsBack reports whether reclaim might find anything.
func (h *Heap) holdsBack() bool { return h.cacheCount.Load() > 0 || h.central.HasQuarantine() }

// reclaim puts every free block where any request can find it.
func (h *Heap) reclaim() pages.Debt {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.steal(slices.Clone(h.caches)) + h.central.EndQuarantine()
}

// steal empties some of h.caches, and takes them off that list. The caller holds
// h.mu, so only one goroutine at a time ever holds the locks of several.
func (h *Heap) steal(caches []*cache) (debt pages.Debt) {
	if len(caches) == 0 {
		return 0
	}
	var sets []*freestack.Set
	for _, c := range caches {
		c.mu.Lock()
		c.state = stolen
		c.shutGates()
		sets = slices.AppendSeq(sets, c.sets)
	}
	h.central.Transits.Begin()
	defer h.central.Transits.End()
	freestack.Steal(sets, h.barrier)
	for _, c := range caches {
		if c.receipt.Bad != (guard.Misuse{}) {
			h.suspect = c // its owner's next slow path will panic
		}
		debt, c.receipt.Debt = debt+c.receipt.Debt, 0
		h.delist(c)
		c.mu.Unlock()
	}
	return debt
}

// enlist adds c to h.caches, and finds it a home. The caller holds h.mu and c.mu.
func (h *Heap) enlist(c *cache) {
	c.home = h.central.MoveIn(c.home)
	c.index, h.caches = len(h.caches), append(h.caches, c)
	h.cacheCount.Add(1)
}

// delist undoes enlist.
func (h *Heap) delist(c *cache) {
	c.home.MoveOut()
	last := len(h.caches) - 1
	h.caches[last].index, h.caches[c.index] = c.index, h.caches[last]
	h.caches = slices.Delete(h.caches, last, last+1)
	h.cacheCount.Add(-1)
}

// barrier makes every access that any goroutine has made visible. Where the host
// cannot do that, it stops the world for a moment.
func (h *Heap) barrier() {
	cheap := host.Barrier()
	if !cheap {
		var unused runtime.MemStats
		runtime.ReadMemStats(&unused)
	}
	h.stopsWorld.Store(!cheap)
}
