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

// closeCache empties and retires c, which its owner has given up.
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
	h.retired.Put(c)
}

// reclaim empties every cache, for the sake of a request that did not fit.
// The caller owns c.
func (h *Heap) reclaim(c *cache) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.closed {
		// Often no other cache has anything, and the world need not stop.
		c.mu.Lock()
		c.drain()
		c.unlock()
		h.stealAll()
	}
}

// stealAll empties every cache, whatever its owner is doing; see stack. The
// caller holds h.mu. A misuse that comes to light is left for the owner's next
// slow path to report.
func (h *Heap) stealAll() {
	var thefts []theft
	for _, c := range h.caches {
		c.mu.Lock()
		if c.isEmpty() {
			c.mu.Unlock()
			continue
		}
		thefts = append(thefts, theft{victim: c})
		thefts[len(thefts)-1].freeze()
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
		thefts[i].victim.mu.Unlock()
	}
}

// barrier stops the world for a moment. Every access that any goroutine made
// before that is visible after it.
func barrier() {
	var unused runtime.MemStats
	runtime.ReadMemStats(&unused)
}
