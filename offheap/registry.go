package offheap

// This file keeps track of a heap's caches, and takes blocks back from them.

import "runtime"

// openCache returns a new cache, whose home is the shard with the fewest. If
// the heap is closed it returns closedCache.
func (h *Heap) openCache() *cache {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return &closedCache
	}
	h.sweep()
	home := 0
	for i := range h.central.shards {
		if h.tenants[i] < h.tenants[home] {
			home = i
		}
	}
	c, _ := h.retired.Get().(*cache)
	if c == nil {
		c = new(cache)
	}
	c.open(h, &h.central.shards[home])
	h.tenants[home]++
	c.index, h.caches = len(h.caches), append(h.caches, c)
	return c
}

// sweep empties every cache if there is a crowd of them and the heap has grown.
// A dropped Local is closed by the collector, which does not see the pages that
// its cache keeps, and so is in no hurry. The caller holds h.mu.
func (h *Heap) sweep() {
	const crowd, growth = 64, 64 << 20
	if len(h.caches) >= crowd && h.central.pages.Used() > h.swept+max(h.swept/4, growth) {
		h.emptyCaches()
		h.swept = h.central.pages.Used()
	}
}

// emptyCaches takes every cached block back. The caller holds h.mu.
func (h *Heap) emptyCaches() {
	h.lockCaches()
	h.stealAll()
	h.unlockCaches()
}

// closeCache empties and forgets c, which its owner has given up.
func (h *Heap) closeCache(c *cache) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return
	}
	last := h.caches[len(h.caches)-1]
	last.index, h.caches[c.index] = c.index, last
	h.caches[len(h.caches)-1] = nil
	h.caches = h.caches[:len(h.caches)-1]
	h.tenants[c.home.id]--

	c.mu.Lock()
	c.drain()
	h.large.add(c.large.blocks, c.large.bytes)
	c.unlock()
}

// reclaim empties every cache for the sake of a request that did not fit, and
// calls retry. The caller owns c. Every cache is still locked during retry, and
// nothing is taken from the spans or the pages without such a lock, so no other
// goroutine can get to the reclaimed memory first.
func (h *Heap) reclaim(c *cache, retry func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return
	}
	h.lockCaches()
	defer h.unlockCaches()
	c.drain() // often no other cache has anything, and the world need not stop
	h.stealAll()
	retry()
}

// lockCaches locks every cache. The caller holds h.mu, so only one goroutine
// at a time ever holds the locks of several.
func (h *Heap) lockCaches() {
	for _, c := range h.caches {
		c.mu.Lock()
	}
}

// unlockCaches leaves a misuse that came to light for the next slow path of
// that cache's owner to report.
func (h *Heap) unlockCaches() {
	for _, c := range h.caches {
		c.mu.Unlock()
	}
}

// stealAll empties every cache, whatever its owner is doing; see stack. The
// caller has called lockCaches.
func (h *Heap) stealAll() {
	var thefts []theft
	for _, c := range h.caches {
		if !c.isEmpty() {
			thefts = append(thefts, theft{victim: c})
			thefts[len(thefts)-1].freeze()
		}
	}
	if len(thefts) == 0 {
		return
	}
	barrier()
	for i := range thefts {
		thefts[i].measure()
	}
	if runtime.GOARCH != "amd64" {
		// Other processors may show a push's new top before its block.
		barrier()
	}
	for i := range thefts {
		thefts[i].finish()
	}
}

// barrier stops the world for a moment. Every access that any goroutine made
// before that is visible after it.
func barrier() {
	var unused runtime.MemStats
	runtime.ReadMemStats(&unused)
}
