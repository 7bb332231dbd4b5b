package offheap

import (
	"math"
	"sync/atomic"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
)

// stack is a cache's stock of one class: the blocks in slots[floor:top].
//
//	start          floor            top           limit
//	  ▼              ▼               ▼              ▼
//	  ┌──────────────┬───────────────┬──────────────┐
//	  │ stolen       │ free blocks   │ room         │
//	  └──────────────┴───────────────┴──────────────┘
//
// The cache's owner pushes and pops with plain loads and stores. Another
// goroutine can still take its blocks away, even from an owner that will never
// call again, by a one-sided form of Dekker's protocol. A pop stores top and
// then loads floor. A thief stores floor, waits at a barrier that orders every
// processor's accesses, and then loads top. So either the pop sees the raised
// floor and fails, or the thief sees the lowered top and leaves that block.
//
// The stacks of labels that are no size class are always both empty and full,
// which sends all such cases down the slow path at no extra cost.
//
// The race detector knows nothing of that barrier, nor of processor pinning,
// so the methods that touch a stack without the cache's lock opt out of it.
type stack struct {
	top   slot
	floor atomic.Int32 // changed under the cache's lock only
	limit slot         // likewise
	start slot
}

// slot is an index in a cache's slots.
type slot = int32

// frozen is a floor at which every pop fails.
const frozen = math.MaxInt32

// slot returns &c.slots[i] with no bounds check: every stack lies within slots.
//
//go:norace
func (c *cache) slot(i slot) *offset {
	return (*offset)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(c.slots)), uintptr(uint32(i))*unsafe.Sizeof(offset(0))))
}

// pop takes a block of class k. Only the owner may call it.
//
//go:norace
func (c *cache) pop(k class) (offset, bool) {
	s := &c.stacks[k%stackCount]
	top := s.top - 1
	s.top = top
	if top >= s.floor.Load() {
		return *c.slot(top), true
	}
	s.top = top + 1
	return 0, false
}

// push stores the block b of class k, if there is room. Only the owner may
// call it.
//
//go:norace
func (c *cache) push(k class, b offset) bool {
	s := &c.stacks[k%stackCount]
	top := s.top
	if top >= s.limit {
		return false
	}
	*c.slot(top) = b
	s.top = top + 1
	return true
}

// reallocFast resizes the small block p within the cache, without blocking.
// It returns nil if that is not enough. Only the owner may call it.
//
//go:norace
func (c *cache) reallocFast(p unsafe.Pointer, l alloc.Layout, size uintptr) unsafe.Pointer {
	old := c.Offset(p)
	from := c.classAt(old)
	to := classFor(size, l.Align)
	if !from.isSmall() {
		return nil
	}
	if to == from {
		return p
	}
	if s := &c.stacks[from]; s.top >= s.limit {
		return nil
	}
	b, ok := c.pop(to)
	if !ok {
		return nil
	}
	moved := c.Pointer(b)
	if n := min(l.Size, from.size(), size); n <= minSmall {
		*(*[minSmall]byte)(moved) = *(*[minSmall]byte)(p) // no block is smaller, and this needs no call
	} else {
		contract.Copy(moved, p, n)
	}
	c.push(from, old)
	return moved
}

// classAt returns the label of b's page, or noClass if b is outside the heap.
//
//go:norace
func (c *cache) classAt(b offset) class {
	if b >= c.bound {
		return noClass
	}
	return class(c.Label(b).Class)
}

// len returns the number of blocks in s. The owner may be changing it.
//
//go:norace
func (s *stack) len() int { return int(max(s.top-s.floor.Load(), 0)) }

// theft is the part of each stack of a cache that a thief is taking. The thief
// holds the cache's lock, and calls freeze, barrier, measure and finish.
type theft struct {
	victim     *cache
	floor, top [endClass]slot
}

func (t *theft) freeze() {
	for k := firstClass; k < endClass; k++ {
		t.floor[k] = t.victim.stacks[k].floor.Swap(frozen)
	}
}

//go:norace
func (t *theft) measure() {
	for k := firstClass; k < endClass; k++ {
		// A failing pop lowers top for a moment, possibly below the floor.
		t.top[k] = max(t.victim.stacks[k].top, t.floor[k])
	}
}

func (t *theft) finish() {
	for k := firstClass; k < endClass; k++ {
		t.victim.evict(k, t.victim.slots[t.floor[k]:t.top[k]])
		t.victim.stacks[k].floor.Store(t.top[k])
	}
}
