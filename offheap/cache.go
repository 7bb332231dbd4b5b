package offheap

import (
	"math"
	"sync"

	"github.com/heapwright/heapwright/offheap/internal/pages"
)

// stackCount is a power of two, so that a mask can stand in for a bounds check.
const stackCount = 128

// cache is a stock of free small blocks with one owner at a time: a Local, or
// the goroutine that is running on some processor.
type cache struct {
	stacks [stackCount]stack
	slots  []offset // of all the stacks
	bound  offset   // the heap's capacity, or 0 once the cache is closed
	pages.Memory
	heap *Heap

	// mu keeps the owner's slow paths apart from thieves and from Close.
	mu       sync.Mutex
	home     *shard
	flows    [endClass]flow
	claimed  tally // the stacks' capacities, less the first slot of each
	refusals int
	large    tally  // large blocks allocated less those freed, through this cache
	bad      misuse // found while mu was held, and not yet reported
	index    int    // in heap.caches
}

// tally counts blocks and their bytes. Either may be negative.
type tally struct{ blocks, bytes int }

func (t *tally) add(blocks, bytes int) { t.blocks, t.bytes = t.blocks+blocks, t.bytes+bytes }

// open makes c, which is new or retired, an open cache of h.
func (c *cache) open(h *Heap, home *shard) {
	slots := c.slots[:0]
	if slots == nil {
		slots = make([]offset, 0, firstSlots)
	}
	*c = cache{slots: slots, bound: h.central.pages.Cap(), Memory: h.central.Memory, heap: h, home: home}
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
	c.keepNewest(k, 0)
	c.adapt(k, 1)
	want := min(k.batch(), (s.capacity()+1)/2)
	n, _, err := c.heap.central.take(c.home, k, c.slots[s.start:s.start+want])
	if err != nil {
		return 0, err
	}
	c.addFlow(k, flow(n))
	s.top += slot(n) - 1
	return c.slots[s.top], nil
}

// spill makes room in the stack of class k, and pushes the block b.
func (c *cache) spill(k class, b offset) {
	if c.push(k, b) {
		return
	}
	s := &c.stacks[k]
	c.adapt(k, -1)
	if s.top >= s.limit {
		keep := s.capacity() / 2
		if c.isDraining(k) {
			keep = 0
		}
		c.addFlow(k, -c.keepNewest(k, keep))
	}
	c.push(k, b)
}

// keepNewest evicts all but the newest keep blocks of class k, and moves those
// to the start of the stack. It returns how many it evicted.
func (c *cache) keepNewest(k class, keep slot) slot {
	s := &c.stacks[k]
	floor := s.floor.Load()
	cut := max(floor, s.top-keep)
	if cut == s.start {
		return 0
	}
	c.evict(k, c.slots[floor:cut])
	s.top = s.start + slot(copy(c.slots[s.start:], c.slots[cut:s.top]))
	if floor != s.start {
		s.floor.Store(s.start)
	}
	return cut - floor
}

// drain evicts every block.
func (c *cache) drain() {
	for k := firstClass; k < endClass; k++ {
		c.keepNewest(k, 0)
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
