package cache

import (
	"math/rand/v2"
	"slices"
)

// This file finds expired entries that no one asks for. A sealed block is due
// once about an eighth of its live bytes have expired, so each search of a block
// repays its cost. A heap orders the blocks by that time.

const (
	dueShare   = 8
	dueSamples = 32
)

// estimateDue returns a sealed block's due time, from the deadlines at random
// bytes of its live entries. Even steps could fall in with a pattern of the stores.
func (b block) estimateDue() instant {
	h := b.header()
	deadlines := make([]instant, 0, dueSamples)
	live := h.filled - h.dead
	sample := func() uintptr { return (uintptr(len(deadlines))*live + rand.N(live)) / dueSamples }
	if live == 0 {
		return never
	}
	for i, passed, next := 0, uintptr(0), sample(); len(deadlines) < dueSamples; i++ {
		if e := b.entry(i); !e.is(dead) {
			for passed += e.size(); next < passed; next = sample() {
				deadlines = append(deadlines, e.deadline())
			}
		}
	}
	slices.Sort(deadlines)
	return deadlines[dueSamples/dueShare-1]
}

// expireDue removes the expired entries of the block that is most overdue. It
// reports whether there was one, and its size if it is freed. Its caller holds the room lock.
func (c *Cache) expireDue() (found bool, freed uintptr) {
	now := c.clock.cutoff()
	b, owner := c.queues.firstDue(now)
	if b == 0 {
		return false, 0
	}
	s := &c.shards[owner]
	s.mu.Lock()
	defer s.mu.Unlock()
	// Until the lock was held, the block could be freed. Now it lasts.
	if again, stillOwner := c.queues.firstDue(now); again != b || stillOwner != owner {
		return true, 0
	}
	h := b.header()
	deadBefore := h.dead
	for i := range int(h.count) {
		if e := b.entry(i); !e.is(dead) && e.deadline() <= now {
			s.unindex(hashOf(c.seed, e.key()), e)
			s.markDead(e)
			s.expirations++
		}
	}
	if h.dead == h.filled {
		freed = h.size
	}
	c.queues.setDue(b, b.estimateDue())
	s.review(b, deadBefore)
	s.shrinkIndex()
	return true, freed
}

// dropExpired removes every expired entry. It takes the lock, for a strip at a time.
func (s *shard) dropExpired() {
	x, now := &s.index, s.cache.clock.cutoff()
	for p := s.start(); now != longAgo && !p.isEnd(); p.nextStrip() {
		first, last := p.strip()
		s.mu.Lock()
		for home := x.home(first); x.count > 0 && home <= x.home(last); home++ {
			x.eachFrom(home, func(h hash, e entry) {
				if e.deadline() <= now {
					s.unindex(h, e)
					s.bury(e)
					s.expirations++
				}
			})
		}
		s.shrinkIndex()
		s.mu.Unlock()
	}
}

// firstDue returns the block that is most overdue, or 0. It stays in its queue.
func (q *queues) firstDue(now instant) (b block, owner uint16) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if b = q.due.root; b == 0 || b.header().due > now {
		return 0, 0
	}
	return b, b.header().owner
}

// setDue needs the lock of the block's owner.
func (q *queues) setDue(b block, due instant) {
	q.mu.Lock()
	defer q.mu.Unlock()
	h := b.header()
	if h.queue != unqueued && h.due != never {
		q.due.remove(b)
	}
	if h.due = due; h.queue != unqueued && due != never {
		q.due.add(b)
	}
}

// dueHeap is a pairing heap (Fredman and others, 1986) of blocks by due time. Its
// links lie in the blocks, so it takes no memory of its own.
type dueHeap struct{ root block }

type heapLinks struct {
	child, next block // its first child, and its next sibling
	previous    block // its previous sibling, or else its parent
}

func (b block) links() *heapLinks { return &b.header().heap }

func (d *dueHeap) add(b block) {
	*b.links() = heapLinks{}
	d.root = meld(d.root, b)
}

func (d *dueHeap) remove(b block) {
	l := b.links()
	if b == d.root {
		d.root = meldSiblings(l.child)
		return
	}
	if before := l.previous.links(); before.child == b {
		before.child = l.next
	} else {
		before.next = l.next
	}
	if l.next != 0 {
		l.next.links().previous = l.previous
	}
	d.root = meld(d.root, meldSiblings(l.child))
}

// meld joins two heaps, either of which may be 0. A root's siblings mean nothing.
func meld(a, b block) block {
	if a == 0 || b != 0 && b.header().due < a.header().due {
		a, b = b, a
	}
	if b != 0 {
		first := a.links().child
		if first != 0 {
			first.links().previous = b
		}
		b.links().previous, b.links().next = a, first
		a.links().child = b
	}
	return a
}

// meldSiblings joins a row of heaps: in pairs, and then the pairs from the last.
func meldSiblings(first block) (root block) {
	var pairs block
	for first != 0 {
		a, b := first, first.links().next
		if first = 0; b != 0 {
			first = b.links().next
		}
		pair := meld(a, b)
		pair.links().next, pairs = pairs, pair
	}
	for pairs != 0 {
		pair := pairs
		pairs = pair.links().next
		root = meld(root, pair)
	}
	return root
}
