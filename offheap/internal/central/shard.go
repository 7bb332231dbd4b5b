package central

import (
	"sync"
	"sync/atomic"

	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// Shard owns spans, and lists those of each class that are partial: that have
// free blocks. A full span is in no list, and an empty one is freed.
type Shard struct {
	stocked [len(sizeclass.Set{})]atomic.Uint64 // the classes with a partial span
	_       [48]byte                            // other shards' caches read the line above

	mu      sync.Mutex
	id      shardID
	tenants int // see MoveIn
	lists   [sizeclass.End]spanList

	// What its tenants have counted.
	largeBlocks, largeBytes atomic.Int64
	Refusals                atomic.Uint64

	_ [64]byte // keeps the next shard off this one's cache lines
}

// spanList is a shard's partial spans of one class.
type spanList struct {
	first  pages.Page
	length uint32
	out    int // the shard's blocks of the class that are live or in a cache
}

// shardID is a shard's index plus one, or profileShard.
type shardID uint8

const (
	noShard      shardID = 0
	profileShard shardID = maxHomes + 1

	// Smaller blocks share much of a cache line with their neighbours.
	minShared = 128
)

// Tag returns the tag of the shard's spans of class k. The smallest blocks go
// home when another shard's cache frees them. Otherwise two goroutines that
// once traded a block would write to one cache line for ever.
func (s *Shard) Tag(k sizeclass.Class) Tag {
	switch {
	case s.id == profileShard:
		return Sampled
	case k.Size() >= minShared:
		return Shared
	}
	return Tag(s.id)
}

// Ruler returns a ruler that accepts the [Label.Position] of a block only if
// the block has class k and the shard's tag for that class.
func (s *Shard) Ruler(k sizeclass.Class) sizeclass.Ruler {
	return k.Ruler(newLabel(k, s.Tag(k)).Position(0))
}

// available returns the classes of which s has free blocks. It needs no lock.
func (s *Shard) available() sizeclass.Set {
	return sizeclass.Set{s.stocked[0].Load(), s.stocked[1].Load()}
}

func (s *Shard) has(k sizeclass.Class) bool { return s.stocked[k/64%2].Load()>>(k%64)&1 != 0 }

// Homes returns the shards that can be a cache's home.
func (c *Central) Homes() []Shard { return c.shards[:len(c.shards)-1] }

// ForProfile returns the shard that serves the blocks that the profile samples.
func (c *Central) ForProfile() *Shard { return &c.shards[len(c.shards)-1] }

func (c *Central) shard(id shardID) *Shard { return &c.shards[min(int(id), len(c.shards))-1] }

// MoveIn returns the home with the fewest tenants, which is last if none has
// fewer, and counts one more. Calls of MoveIn and MoveOut must not overlap.
func (c *Central) MoveIn(last *Shard) *Shard {
	home, homes := last, c.Homes()
	for i := range homes {
		if homes[i].tenants < home.tenants {
			home = &homes[i]
		}
	}
	home.tenants++
	return home
}

// MoveOut undoes MoveIn.
func (s *Shard) MoveOut() { s.tenants-- }

// list adds the span at p to the locked shard's partial spans.
func (c *Central) list(s *Shard, k sizeclass.Class, p pages.Page) {
	list, span := &s.lists[k], c.span(p)
	span.prev, span.next = pages.None, list.first
	if list.first != pages.None {
		c.span(list.first).prev = p
	} else {
		s.stocked[k/64].Or(1 << (k % 64))
	}
	list.first = p
	list.length++
	if bit := uint64(1) << (s.id - 1); list.length == lendingThreshold && s.id != profileShard && c.lenders[k].Load()&bit == 0 {
		c.lenders[k].Or(bit)
	}
}

// unlist undoes list.
func (c *Central) unlist(s *Shard, k sizeclass.Class, span *span) {
	list := &s.lists[k]
	if span.prev == pages.None {
		list.first = span.next
	} else {
		c.span(span.prev).next = span.next
	}
	if span.next != pages.None {
		c.span(span.next).prev = span.prev
	}
	if list.length--; list.length == 0 {
		s.stocked[k/64].And(^(1 << (k % 64)))
	}
}
