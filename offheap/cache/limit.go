package cache

import (
	"fmt"

	"github.com/heapwright/heapwright/offheap/cache/internal/pool"
)

// SetLimit changes the limit while the cache is in use. If the limit is lower,
// SetLimit evicts what no longer fits, and returns its memory to the host before
// it returns. Memory that a callback is looking at follows when that returns.
//
// The limit can rise without bound, but the cache keeps the number of locks that
// [New] chose. It can fall to about a hundredth of the highest that it has been.
// Below that, SetLimit changes nothing, and its error names the least limit. If
// the host will not take some memory back, the new limit holds despite the error.
func (c *Cache) SetLimit(limit uintptr) error {
	// A fall is made in steps, between which other goroutines get their turn.
	// No caller is waiting for this room, so the evictor can afford to age every
	// entry until the least read ones show.
	v := evictor{cache: c, leisure: (maxFreq + 1) * c.pool.Usage().Used}
	for done := false; !done; {
		err := c.exclusively(func() error {
			old, usage := c.sizes.Load(), c.pool.Usage()
			// Half of the limit must do for the overhead, and a page of index in each shard.
			least := max(minPages*old.page, 2*(usage.Overhead+uintptr(len(c.shards)+3)*old.page))
			if err := checkLimit(limit, least); err != nil {
				return err
			}
			// The blocks get their new size first, as the heads' empty room may be all that must go.
			c.resize(old.limit, limit)
			next := v.approach(limit)
			c.resize(next, limit)
			// What the host will not take in one step is offered again in the next.
			err := v.enforce(next)
			if done = next == limit; done {
				return during("return memory", err)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// approach evicts for a little while, and returns the limit that it has reached
// on the way to the goal.
func (v *evictor) approach(goal uintptr) uintptr {
	c := v.cache
	for steps := 0; ; steps++ {
		usage := c.pool.Usage()
		switch needed := usage.Used + usage.Overhead; {
		case needed <= goal:
			return goal
		case steps == lowerSteps:
			return max(goal+1, min(needed, c.sizes.Load().limit))
		case !v.step():
			return goal // the rest is borrowed
		}
	}
}

const (
	lowerSteps = 64 // blocks that SetLimit cleans while others wait
	maxLimit   = 1 << 45
)

func checkLimit(limit, least uintptr) error {
	if limit < least || limit > maxLimit {
		return fmt.Errorf("cache: the limit is %d bytes, but must be from %d to %d", limit, least, uintptr(maxLimit))
	}
	return nil
}

// resize sets the limit, and the sizes that suit a goal. It needs the room lock to itself.
func (c *Cache) resize(limit, goal uintptr) {
	old := c.sizes.Load()
	if limit > old.limit {
		c.policy.filling.Store(true)
	}
	sizes := newSizes(goal, old.page, len(c.shards))
	sizes.limit = limit
	c.sizes.Store(sizes)
	if sizes.block < old.block {
		c.eachShard((*shard).retireOversize)
	}
}

// enforce gives the pool a limit, and evicts what is still over it.
func (v *evictor) enforce(limit uintptr) error {
	c := v.cache
	for {
		if err := c.pool.SetLimit(limit); err != pool.ErrFull {
			return err
		}
		if !v.step() {
			return nil // the rest is borrowed
		}
	}
}

// Trim drops the entries that have expired, compacts the room of those and of
// deleted ones, and returns that to the host. It evicts nothing, and the cache
// stays in use meanwhile. A cache reuses such room without Trim, so call it only
// when the memory is wanted elsewhere.
func (c *Cache) Trim() {
	for i := range c.shards {
		c.shards[i].dropExpired()
	}
	c.eachShard((*shard).retireDead)
	v := evictor{cache: c}
	// Other goroutines may make blocks sparse for ever.
	for left := c.pool.Usage().Used / c.sizes.Load().page; left > 0; left-- {
		if !c.withOldest(sparseQueue, func(s *shard, b block) { v.try(s, b, compact) }) {
			break
		}
	}
	_ = c.pool.Trim() // what the host refuses stays spare, and Stats shows it
}

// Clear removes every entry, and returns the cache's memory to the host. The
// counts of [Cache.Stats] go on. An error means that the cache is closed, or
// that the host would not take some memory back.
func (c *Cache) Clear() error {
	if err := c.exclusively(func() error { c.forgetAll(); return nil }); err != nil {
		return err
	}
	return c.freeCleared()
}

// forgetAll empties the shards, and moves all their memory to the cleared queue.
// It needs the room lock to itself, so that no block is made or claimed meanwhile.
func (c *Cache) forgetAll() {
	c.eachShard(func(s *shard) {
		if table := s.index.run(); table.Size > 0 {
			s.index.reset(pool.Run{})
			c.queues.push(newBlock(table, s.id, smallQueue), clearedQueue)
		}
		s.heads, s.payload, s.flights = [logs]head{}, 0, nil
	})
	c.queues.clear()
	c.policy.reset()
}

// freeCleared does the slow part of clearing, while the cache is in use again.
func (c *Cache) freeCleared() error {
	for c.withOldest(clearedQueue, (*shard).discard) {
	}
	return during("return memory", c.pool.Trim())
}

// Close removes every entry, and returns the cache's memory and addresses to the
// host. Memory that a callback is looking at follows when that returns.
//
// Close may be called at any time, from a callback too. Afterwards every read
// is a miss, and every change gives [ErrClosed]. A second Close does nothing.
func (c *Cache) Close() error {
	err := c.exclusively(func() error {
		c.closed.Store(true)
		c.forgetAll()
		return nil
	})
	if err == ErrClosed {
		return nil
	}
	return c.freeCleared()
}
