// Package central turns runs of pages into blocks, and holds the free small
// blocks that are in no cache.
//
// A small block is cut from a span (span.go). Spans belong to shards, each with
// its own lock, so that busy caches rarely meet (shard.go). This file takes
// blocks from the spans, and give.go returns them. A large block is a run of its
// own (large.go). Each page has a label that says what it holds (label.go), so any
// pointer can be checked (inspect.go).
package central

import (
	"math/bits"
	"sync/atomic"

	"github.com/heapwright/heapwright/offheap/internal/guard"
	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

const (
	// Each home keeps partial spans of every class, so more of them cost memory.
	minHomes = 8
	maxHomes = 16

	// A shard with this many partial spans of a class lends their blocks to
	// other shards' caches, if those would otherwise raise the footprint.
	lendingThreshold = 4
)

// Central is safe for any number of goroutines.
type Central struct {
	pages.Memory
	Pages *pages.Heap
	Guard guard.Guard

	shards  []Shard
	lenders [sizeclass.End]atomic.Uint64 // hints: the shards that may be over lendingThreshold

	Transits   Transits
	quarantine quarantine
	_          [64]byte
}

// Receipt is what came of some calls, and must wait until their caller holds no lock.
type Receipt struct {
	Debt pages.Debt
	Bad  guard.Misuse
}

// Init readies c for so many cores.
func (c *Central) Init(p *pages.Heap, g guard.Guard, cores int) {
	c.Memory, c.Pages, c.Guard = p.Memory, p, g
	c.shards = make([]Shard, min(max(cores, minHomes), maxHomes)+1)
	for i := range c.shards {
		c.shards[i].id = shardID(i + 1)
		for k := range c.shards[i].lists {
			c.shards[i].lists[k].first = pages.None
		}
	}
	c.ForProfile().id = profileShard
	c.quarantine.run.Store(uint32(pages.None))
}

// Take fills the front of into with at least one block of class k, and reports
// how many, and whether they are all zero. It prefers, in order: the home
// shard's spans, dirty pages, other shards' surplus, clean pages, any block.
// A failure takes no lock, unless pages have been freed since the last one.
func (c *Central) Take(home *Shard, k sizeclass.Class, into []pages.Addr, r *Receipt) (n int, zero bool, err error) {
	if n, zero = c.takeFrom(home, k, into, 0); n > 0 {
		return n, zero, nil
	}
	if n, zero, err = c.takeMore(home, k, into, r); err == nil {
		return n, zero, nil
	}
	if n, zero = c.takeFromAny(k, into); n > 0 {
		return n, zero, nil
	}
	return 0, false, err
}

// takeMore takes blocks from a new span, or from a shard that has a surplus.
func (c *Central) takeMore(home *Shard, k sizeclass.Class, into []pages.Addr, r *Receipt) (n int, zero bool, err error) {
	if c.Pages.WasRefused(k.Pages()) {
		return 0, false, pages.ErrLimit
	}
	c.Transits.Begin()
	defer c.Transits.End()
	g, ok := c.Pages.Recycle(k.Pages())
	if !ok {
		if n, zero = c.borrow(home, k, into); n > 0 {
			return n, zero, nil
		}
		if g, err = c.Pages.AllocSpan(k.Pages()); err != nil {
			return 0, false, err
		}
	}
	c.Guard.Reuse(g, &r.Bad)
	home.mu.Lock()
	defer home.mu.Unlock()
	p := c.newSpan(g, k, home)
	c.list(home, k, p)
	n, zero = c.takeFromSpan(home, k, p, into)
	return n, zero, nil
}

// borrow is takeFrom on the first shard that has blocks to spare.
func (c *Central) borrow(home *Shard, k sizeclass.Class, into []pages.Addr) (n int, zero bool) {
	for set := c.lenders[k].Load(); set != 0 && n == 0 && home.id != profileShard; set &= set - 1 {
		i := bits.TrailingZeros64(set)
		if n, zero = c.takeFrom(&c.shards[i], k, into, lendingThreshold-1); n == 0 {
			c.lenders[k].And(^(1 << i))
		}
	}
	return n, zero
}

// TakeLarger takes a free block of the least class above k that has one at a
// multiple of align. It returns the class None if there is no such block.
func (c *Central) TakeLarger(k sizeclass.Class, align uintptr) (pages.Addr, sizeclass.Class) {
	var all sizeclass.Set
	for i := range c.shards {
		set := c.shards[i].available()
		all[0], all[1] = all[0]|set[0], all[1]|set[1]
	}
	var one [1]pages.Addr
	for k = all.Next(k); k != sizeclass.None; k = all.Next(k) {
		if k.Size()&(align-1) == 0 {
			if n, _ := c.takeFromAny(k, one[:]); n > 0 {
				break
			}
		}
	}
	return one[0], k
}

func (c *Central) takeFromAny(k sizeclass.Class, into []pages.Addr) (n int, zero bool) {
	for i := 0; i < len(c.shards) && n == 0; i++ {
		n, zero = c.takeFrom(&c.shards[i], k, into, 0)
	}
	return n, zero
}

// takeFrom takes blocks from s while it has more than leave partial spans.
func (c *Central) takeFrom(s *Shard, k sizeclass.Class, into []pages.Addr, leave uint32) (n int, zero bool) {
	if !s.has(k) {
		return 0, false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	zero = true
	for list := &s.lists[k]; n < len(into) && list.length > leave; {
		more, fresh := c.takeFromSpan(s, k, list.first, into[n:])
		n, zero = n+more, zero && fresh
	}
	return n, zero
}

// takeFromSpan takes blocks from a partial span of the locked shard s.
func (c *Central) takeFromSpan(s *Shard, k sizeclass.Class, p pages.Page, into []pages.Addr) (n int, zero bool) {
	span := c.span(p)
	n = min(int(span.free), len(into))
	zero = span.take(c.Addr(p), k.Size(), into[:n])
	if span.free == 0 {
		c.unlist(s, k, span)
	}
	s.lists[k].out += n
	return n, zero
}

// HandOut makes a block that was taken live. A damaged one is noted in r.
func (c *Central) HandOut(b pages.Addr, r *Receipt) {
	if !c.Guard.HandOut(b) {
		r.Bad = c.Guard.Condemn(b)
	}
}
