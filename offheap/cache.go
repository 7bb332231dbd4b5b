package offheap

import (
	"math"
	"sync"

	"github.com/heapwright/heapwright/offheap/internal/pages"
)

const (
	// Both are powers of two, so that a mask can stand in for a bounds check.
	stackCount = 128
	slotCount  = 16384

	// A stack's capacity starts at nothing and doubles each time it runs empty
	// or full, up to maxStackBlocks or maxStackBytes, while the capacities of
	// all stacks add up to no more than cacheBytes.
	maxStackBlocks = 128
	maxStackBytes  = 1 << 20
	cacheBytes     = 8 << 20

	// After this many refusals to grow, every stack is halved, so that a class
	// that is no longer used does not keep its share.
	patience = 256
)

// cache is a stock of free small blocks with one owner at a time: a Local, or
// the goroutine that is running on some processor.
type cache struct {
	stacks [stackCount]stack
	bound  offset // the heap's capacity, or 0 once the cache is closed
	pages.Memory
	heap *Heap

	// mu keeps the owner's slow paths apart from thieves and from Close.
	mu       sync.Mutex
	home     *shard
	budget   uintptr // the part of cacheBytes that no stack has claimed
	refusals int
	large    tally  // large blocks allocated less those freed, through this cache
	bad      misuse // found while mu was held, and not yet reported
	index    int    // in heap.caches

	slots [slotCount]offset
}

// tally counts blocks and their bytes. Either may be negative.
type tally struct{ blocks, bytes int }

func (t *tally) add(blocks, bytes int) { t.blocks, t.bytes = t.blocks+blocks, t.bytes+bytes }

func (k class) maxCapacity() slot { return slot(min(maxStackBlocks, maxStackBytes/k.size())) }

// open makes c, which holds no blocks, an open cache of h.
func (c *cache) open(h *Heap, home *shard) {
	c.heap, c.home, c.Memory, c.bound = h, home, h.central.Memory, h.central.pages.Cap()
	c.budget, c.refusals, c.large = cacheBytes, 0, tally{}
	next := slot(0)
	for k := firstClass; k < endClass; k++ {
		s := &c.stacks[k]
		s.start, s.top, s.limit = next, next, next
		s.floor.Store(next)
		next += k.maxCapacity()
	}
}

// shut makes every later pop and push fail. The caller holds c.mu.
//
//go:norace
func (c *cache) shut() {
	c.bound = 0
	for k := range c.stacks {
		c.stacks[k].floor.Store(frozen)
		c.stacks[k].limit = math.MinInt32
	}
}

func (c *cache) isShut() bool { return c.bound == 0 }

// The methods from here on are for the owner, with c.mu held.

// refill stocks the stack of class k if it is empty, and pops a block.
func (c *cache) refill(k class) (offset, error) {
	if b, ok := c.pop(k); ok {
		return b, nil
	}
	s := &c.stacks[k]
	c.trimStack(k, 0)
	c.growStack(k)
	n, _, err := c.heap.central.take(c.home, k, c.slots[s.start:s.start+(s.limit-s.start+1)/2])
	if err != nil {
		return 0, err
	}
	s.top += slot(n) - 1
	return c.slots[s.top], nil
}

// spill makes room in the stack of class k, and pushes the block b.
func (c *cache) spill(k class, b offset) {
	s := &c.stacks[k]
	c.growStack(k)
	if s.top >= s.limit {
		c.trimStack(k, (s.limit-s.start)/2)
	}
	c.slots[s.top] = b
	s.top++
}

// trimStack evicts all but the newest keep blocks of class k, and moves those
// to the start of the stack.
func (c *cache) trimStack(k class, keep slot) {
	s := &c.stacks[k]
	floor := s.floor.Load()
	cut := max(floor, s.top-keep)
	c.evict(k, c.slots[floor:cut])
	s.top = s.start + slot(copy(c.slots[s.start:], c.slots[cut:s.top]))
	if floor != s.start {
		s.floor.Store(s.start)
	}
}

// growStack doubles the capacity for class k if it may. The capacity is at
// least 1 afterwards, whatever the budget.
func (c *cache) growStack(k class) {
	s := &c.stacks[k]
	capacity := s.limit - s.start
	more := min(max(capacity, 1), k.maxCapacity()-capacity)
	if cost := uintptr(more) * k.size(); capacity == 0 {
		s.limit++
	} else if cost <= c.budget {
		c.budget -= cost
		s.limit += more
	} else if c.refusals++; c.refusals == patience {
		c.halveStacks()
	}
}

func (c *cache) halveStacks() {
	c.refusals = 0
	for k := firstClass; k < endClass; k++ {
		s := &c.stacks[k]
		less := (s.limit - s.start) / 2
		s.limit -= less
		c.budget += uintptr(less) * k.size()
		c.trimStack(k, s.limit-s.start)
	}
}

// drain evicts every block.
func (c *cache) drain() {
	for k := firstClass; k < endClass; k++ {
		c.trimStack(k, 0)
	}
}

// evict returns blocks of class k to their spans. A thief may call it too.
func (c *cache) evict(k class, blocks []offset) {
	if bad := c.heap.central.give(k, blocks); bad.problem != "" {
		c.bad = bad
	}
}

// isEmpty reports whether c holds no block. Any holder of c.mu may call it.
func (c *cache) isEmpty() bool {
	for k := firstClass; k < endClass; k++ {
		if c.stacks[k].len() > 0 {
			return false
		}
	}
	return true
}
