package cache

import (
	"fmt"
	"time"

	"github.com/heapwright/heapwright/alloc"
)

// This file is about the room lock, and about waiting for memory that others hold.

const (
	borrowWait  = time.Second     // about how long a request waits for callbacks to return
	borrowGrace = borrowWait / 64 // after this, it evicts what new callbacks keep borrowed

	largeShare = 16 // a request above this fraction of the limit checks the borrowers before it evicts
)

// withRoom runs f, which takes room for size bytes of key and value, under the
// room lock. It runs f again while the answer is errNoVictim and that can still change.
//
// As a rule goroutines share the room lock, and make room side by side. A request
// holds the room lock alone if the others have all the memory in hand. Then only borrowers
// are in its way. It cannot wait for those without end, since its own caller may
// hold them.
func (c *Cache) withRoom(size uintptr, f func() error) error {
	err := c.sharing(size, func() error {
		if size > c.sizes.Load().limit/largeShare && !c.couldHold(size) {
			return errNoVictim
		}
		return f()
	})
	var wait uint64 // its number
	for waited := time.Duration(0); err == errNoVictim; {
		err = c.exclusively(func() error {
			if err := c.sizes.Load().check(size); err != nil {
				return err // the limit was lowered meanwhile
			}
			if waited >= borrowGrace && !c.couldHold(size) {
				c.eachShard(func(s *shard) { s.evictBorrowedSince(wait) })
			}
			if !c.couldHold(size) {
				return errNoVictim
			}
			return f()
		})
		if err == errNoVictim {
			if waited >= borrowWait {
				return fmt.Errorf("cache: %w: callbacks that have not returned hold the room for %d bytes", alloc.ErrOutOfMemory, size)
			}
			if waited == 0 {
				wait = c.waits.Add(1)
			}
			pause := min(max(waited, 16*time.Microsecond), borrowWait/8)
			time.Sleep(pause)
			waited += pause
		}
	}
	return err
}

// couldHold reports whether borrowers leave room for size bytes. If not, evicting
// everything else would be in vain.
func (c *Cache) couldHold(size uintptr) bool {
	c.eachShard(func(s *shard) { size += s.borrowed })
	return size+c.pool.Usage().Overhead <= c.sizes.Load().limit
}

// evictBorrowedSince evicts the entries of each block that has been borrowed anew
// since a wait began. Callbacks that overlap could otherwise hold it for ever.
func (s *shard) evictBorrowedSince(wait uint64) {
	if s.borrowed == 0 {
		return
	}
	for home := range s.index.buckets.Load() {
		s.index.eachFrom(home, func(h hash, e entry) {
			if b := e.block().header(); b.borrowers > 0 && b.borrowedIn >= wait {
				s.unindex(h, e)
				s.bury(e)
				s.evictions++
			}
		})
	}
	s.shrinkIndex()
}

// withOldest claims the oldest block of a queue, and calls f with it under the
// room lock and its owner's lock. It reports false if the queue is empty.
func (c *Cache) withOldest(id queueID, f func(*shard, block)) bool {
	c.roomLock.RLock()
	defer c.roomLock.RUnlock()
	b, _ := c.queues.claimOldest(id)
	if b != 0 {
		s := c.lockOwner(b)
		defer s.mu.Unlock()
		f(s, b)
	}
	return b != 0
}

// sharing runs f beside other holders of the room lock, unless an entry with size bytes
// of key and value is too large.
func (c *Cache) sharing(size uintptr, f func() error) error {
	c.roomLock.RLock()
	defer c.roomLock.RUnlock()
	if err := c.sizes.Load().check(size); err != nil {
		return err
	}
	return c.ifOpen(f)
}

func (c *Cache) exclusively(f func() error) error {
	c.roomLock.Lock()
	defer c.roomLock.Unlock()
	return c.ifOpen(f)
}

func (c *Cache) ifOpen(f func() error) error {
	if c.closed.Load() {
		return ErrClosed
	}
	return f()
}
