package central

// This file is the way of free blocks back to their spans, and of a span's free
// pages back to the host.

import (
	"github.com/heapwright/heapwright/offheap/internal/guard"
	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// Give returns blocks of class k to their spans, and overwrites the slice. Each
// was the start of such a block when it was freed. One that has been freed twice
// is skipped, and noted in r.
func (c *Central) Give(k sizeclass.Class, blocks []pages.Addr, r *Receipt) {
	for len(blocks) > 0 {
		id := noShard
		if p, ok := c.spanOf(blocks[0], k); ok {
			id = c.span(p).shard
		}
		if id == noShard {
			blocks = r.skip(blocks)
			continue
		}
		s := c.shard(id)
		s.mu.Lock()
		blocks = c.giveTo(s, k, blocks, r)
		s.mu.Unlock()
	}
}

// giveTo returns those blocks that belong to the locked shard s, and moves the
// others to the front of the slice.
func (c *Central) giveTo(s *Shard, k sizeclass.Class, blocks []pages.Addr, r *Receipt) (others []pages.Addr) {
	others = blocks[:0]
	for len(blocks) > 0 {
		p, ok := c.spanOf(blocks[0], k)
		if !ok {
			blocks = r.skip(blocks)
			continue
		}
		span := c.span(p)
		if span.shard != s.id {
			others, blocks = append(others, blocks[0]), blocks[1:]
			continue
		}
		wasFull := span.free == 0
		n := span.put(c.Addr(p), k, blocks)
		if n == 0 {
			blocks = r.skip(blocks)
			continue
		}
		s.lists[k].out -= n
		blocks = blocks[n:]
		if wasFull {
			c.list(s, k, p)
		}
		if span.free == k.Blocks() {
			c.Transits.Begin()
			c.unlist(s, k, span)
			c.endSpan(p, k)
			r.Debt += c.Pages.Free(p)
			c.Transits.End()
		}
	}
	return others
}

// skip notes that the first of some blocks is free already, and returns the rest.
func (r *Receipt) skip(blocks []pages.Addr) []pages.Addr {
	r.Bad = guard.Misuse{Pointer: blocks[0], Problem: guard.NotLive}
	return blocks[1:]
}

// DiscardGaps gives the host the free pages inside partial spans, where it can.
func (c *Central) DiscardGaps() {
	if c.Guard.Hardened || c.Pages.Decommits() {
		return // free blocks hold keys, or nothing would commit the pages again
	}
	var spans []pages.Page
	for i := range c.shards {
		s := &c.shards[i]
		available := s.available()
		for k := available.Next(sizeclass.None); k != sizeclass.None; k = available.Next(k) {
			s.mu.Lock()
			spans = spans[:0]
			for p := s.lists[k].first; p != pages.None; p = c.span(p).next {
				spans = append(spans, p)
			}
			s.mu.Unlock()
			for _, p := range spans {
				c.discardGapsOf(s, k, p)
			}
		}
	}
}

// discardGapsOf holds the lock while the host works. If it took the free blocks
// away for that time instead, a request at the limit would be refused them.
func (c *Central) discardGapsOf(s *Shard, k sizeclass.Class, p pages.Page) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if start, ok := c.spanOf(c.Addr(p), k); !ok || start != p || c.span(p).shard != s.id {
		return // the span has ended since it was listed
	}
	for first, end := range c.span(p).gaps(k.Blocks()) {
		c.Pages.Discard(c.Addr(p)+pages.Addr(uintptr(first)*k.Size()), uintptr(end-first)*k.Size())
	}
}
