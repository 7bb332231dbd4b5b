package offheap

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/heapwright/heapwright/offheap/internal/pages"
)

const (
	minShards = 4
	maxShards = 64 // one for each bit of central.lenders

	// A shard with this many partial spans of a class lends their blocks to
	// other shards' caches, if those would otherwise raise the footprint.
	lendingThreshold = 4
)

// central holds the blocks that are in no cache. It is split into shards, each
// with its own lock and its own spans, so that busy caches rarely meet.
type central struct {
	pages.Memory
	pages   *pages.Heap
	shards  []shard
	lenders [endClass]atomic.Uint64 // hints: the shards that may be over lendingThreshold
}

// shard owns spans. A full span is in no list, and an empty one is freed.
type shard struct {
	mu      sync.Mutex
	id      uint8
	classes [endClass]shelf
	_       [64]byte // keeps the next shard's lock off this one's cache lines
}

// shelf is a shard's stock of one class.
type shelf struct {
	first   pages.Page // of the list of partial spans: those with free blocks
	partial uint32     // the length of that list
	out     int        // blocks that are live or in a cache
}

func (c *central) init(p *pages.Heap, shards int) {
	c.Memory, c.pages = p.Memory, p
	c.shards = make([]shard, min(max(shards, minShards), maxShards))
	for i := range c.shards {
		c.shards[i].id = uint8(i)
		for k := range c.shards[i].classes {
			c.shards[i].classes[k].first = pages.None
		}
	}
}

// take fills the front of into with at least one block of class k, and reports
// how many, and whether they are all zero. It prefers, in order: the home
// shard's spans, dirty pages, other shards' surplus, clean pages, any block.
func (c *central) take(home *shard, k class, into []offset) (n int, zero bool, err error) {
	home.mu.Lock()
	if home.classes[k].first == pages.None {
		if p := c.pages.Recycle(shapes[k].pages); p != pages.None {
			c.addSpan(home, k, p, false)
		}
	}
	n, zero = c.takeFrom(home, k, into, 0)
	home.mu.Unlock()
	if n > 0 {
		return n, zero, nil
	}
	if n, zero = c.borrow(c.lenders[k].Load(), k, into, lendingThreshold-1); n > 0 {
		return n, zero, nil
	}

	home.mu.Lock()
	p, zero, err := c.pages.Alloc(shapes[k].pages, pages.Size)
	if err == nil {
		c.addSpan(home, k, p, zero)
		n, zero = c.takeFrom(home, k, into, 0)
	}
	home.mu.Unlock()
	if n == 0 {
		if n, zero = c.borrow(1<<len(c.shards)-1, k, into, 0); n == 0 {
			return 0, false, err
		}
	}
	return n, zero, nil
}

// borrow is takeFrom on the first shard in a set that has blocks to spare.
func (c *central) borrow(set uint64, k class, into []offset, leave uint32) (n int, zero bool) {
	for ; set != 0 && n == 0; set &= set - 1 {
		s := &c.shards[bits.TrailingZeros64(set)]
		s.mu.Lock()
		if n, zero = c.takeFrom(s, k, into, leave); n == 0 {
			c.lenders[k].And(^(1 << s.id))
		}
		s.mu.Unlock()
	}
	return n, zero
}

// takeFrom takes blocks from the locked shard s while it has more than leave
// partial spans.
func (c *central) takeFrom(s *shard, k class, into []offset, leave uint32) (n int, zero bool) {
	shelf := &s.classes[k]
	zero = true
	for n < len(into) && shelf.partial > leave {
		p := shelf.first
		span := spanAt(&c.Memory, p)
		count := min(int(span.free), len(into)-n)
		zero = span.take(p.Bytes(), k.size(), into[n:n+count]) && zero
		n += count
		if span.free == 0 {
			c.unshelve(shelf, span)
		}
	}
	shelf.out += n
	return n, zero
}

func (c *central) addSpan(s *shard, k class, p pages.Page, zero bool) {
	newSpan(&c.Memory, p, k, s.id, zero)
	c.shelve(s, k, p)
}

func (c *central) shelve(s *shard, k class, p pages.Page) {
	shelf, span := &s.classes[k], spanAt(&c.Memory, p)
	span.prev, span.next = pages.None, shelf.first
	if shelf.first != pages.None {
		spanAt(&c.Memory, shelf.first).prev = p
	}
	shelf.first = p
	shelf.partial++
	if shelf.partial == lendingThreshold && c.lenders[k].Load()>>s.id&1 == 0 {
		c.lenders[k].Or(1 << s.id)
	}
}

func (c *central) unshelve(shelf *shelf, span *span) {
	if span.prev == pages.None {
		shelf.first = span.next
	} else {
		spanAt(&c.Memory, span.prev).next = span.next
	}
	if span.next != pages.None {
		spanAt(&c.Memory, span.next).prev = span.prev
	}
	shelf.partial--
}

// trim gives the host every free page, those inside partial spans too.
func (c *central) trim() {
	for i := range c.shards {
		s := &c.shards[i]
		for k := firstClass; k < endClass; k++ {
			s.mu.Lock()
			for p := s.classes[k].first; p != pages.None; p = spanAt(&c.Memory, p).next {
				for first, end := range spanAt(&c.Memory, p).gaps(shapes[k].blocks) {
					c.pages.Discard(p.Bytes()+uintptr(first)*k.size(), p.Bytes()+uintptr(end)*k.size())
				}
			}
			s.mu.Unlock()
		}
	}
	c.pages.Trim()
}

// addOut adds the number of blocks that are live or in a cache to each class's count.
func (c *central) addOut(counts *[endClass]int) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		for k := range s.classes {
			counts[k] += s.classes[k].out
		}
		s.mu.Unlock()
	}
}
