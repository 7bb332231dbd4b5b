package offheap

// This file decides how many blocks each stack of a cache may hold.
//
// A stack that is too small sends the same blocks back and forth between the
// cache and their spans. One that is too large keeps memory from other uses,
// and worse, each of its blocks keeps a whole span from being freed. So a stack
// grows only as far as the program's swings between allocating and freeing,
// and shrinks when the program only frees.

const (
	// A batch is what a stack takes from the spans at a time.
	batchBlocks = 128
	batchBytes  = 64 << 10

	// Limits on one stack.
	maxStackBlocks = 4096
	maxStackBytes  = 256 << 10

	// Limits on all the stacks of a cache, apart from the first slot of each.
	cacheBlocks = 16 << 10
	cacheBytes  = 6 << 20

	// firstSlots is enough for a cache that is lightly used.
	firstSlots = 2048

	// After this many refusals to grow, every stack is halved, so that a class
	// that is no longer used does not keep its share.
	patience = 256
)

func (k class) batch() slot       { return slot(min(batchBlocks, batchBytes/shapes[k].size)) }
func (k class) maxCapacity() slot { return slot(min(maxStackBlocks, maxStackBytes/shapes[k].size)) }

func (s *stack) capacity() slot { return s.limit - s.start }

// flow is the number of blocks that a stack has taken from the spans since it
// last gave any back or, if negative, given back since it last took any.
type flow = slot

// The methods here are for the owner, with c.mu held.

// adapt is called when the stack of class k is empty (direction 1) or full
// (direction -1). Its capacity is at least 1 afterwards.
func (c *cache) adapt(k class, direction flow) {
	capacity, swing := c.stacks[k].capacity(), -direction*c.flows[k]
	if swing > 0 {
		c.flows[k] = 0
	}
	switch {
	case capacity == 0:
		c.setCapacity(k, 1)
	case c.isDraining(k):
		if capacity > k.batch() {
			c.shrink(k, k.batch())
		}
	case swing > 0 && swing <= k.maxCapacity():
		// With this much more room, the last swing would have stayed in the cache.
		c.grow(k, capacity+swing)
	case capacity < 2*k.batch():
		c.grow(k, min(2*capacity, 2*k.batch()))
	}
}

// isDraining reports whether the program has freed more blocks of class k in a
// row than any stack could have kept.
func (c *cache) isDraining(k class) bool { return -c.flows[k] > k.maxCapacity() }

// addFlow notes that n blocks came in, or -n went out.
func (c *cache) addFlow(k class, n flow) {
	const saturated = maxStackBlocks + 1
	c.flows[k] = min(max(c.flows[k]+n, -saturated), saturated)
}

// grow raises the capacity for class k, if the cache's limits allow.
func (c *cache) grow(k class, capacity slot) {
	capacity = min(capacity, k.maxCapacity())
	more := int(capacity - c.stacks[k].capacity())
	if c.claimed.blocks+more <= cacheBlocks && c.claimed.bytes+more*int(k.size()) <= cacheBytes {
		c.setCapacity(k, capacity)
	} else if c.refusals++; c.refusals == patience {
		c.refusals = 0
		for k := firstClass; k < endClass; k++ {
			c.shrink(k, (c.stacks[k].capacity()+1)/2)
		}
	}
}

func (c *cache) shrink(k class, capacity slot) {
	c.keepNewest(k, capacity)
	c.setCapacity(k, capacity)
}

// setCapacity inserts or removes unused slots at the end of the stack of class
// k. The stacks lie side by side in c.slots, in the order of their first use.
func (c *cache) setCapacity(k class, capacity slot) {
	s, end := &c.stacks[k], slot(len(c.slots))
	more := capacity - s.capacity()
	if more == 0 {
		return
	}
	if s.capacity() == 0 {
		s.move(end)
	} else {
		c.claimed.add(int(more), int(more)*int(k.size()))
	}
	if int(end+more) > cap(c.slots) {
		c.slots = append(make([]offset, 0, cacheBlocks+int(endClass)), c.slots...)
	}
	after := c.slots[s.limit:]
	c.slots = c.slots[:end+more]
	copy(c.slots[s.limit+more:], after)
	for i := firstClass; i < endClass && len(after) > 0; i++ {
		if other := &c.stacks[i]; other.start > s.start {
			other.move(more)
		}
	}
	s.limit += more
}

func (s *stack) move(by slot) {
	s.start, s.top, s.limit = s.start+by, s.top+by, s.limit+by
	s.floor.Add(by)
}
