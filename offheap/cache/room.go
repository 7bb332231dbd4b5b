package cache

// This file tells how room is made. A store that lacks memory calls take, which
// cleans one block after another until the pool has a run for it:
//
//  1. It frees the blocks that Clear has left.
//  2. It removes expired entries, which leaves their blocks sparse or empty.
//  3. It compacts sparse blocks.
//  4. It evicts from the oldest block of the small queue if that is over its
//     target, and else from that of the main queue. Only this step loses entries.
//     A head joins the small queue first if it is slow to fill, or if no other block is left.
//
// The first three come before the cache grows, and the last only at the limit.

import (
	"errors"
	"fmt"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/prefetch"
	"github.com/heapwright/heapwright/offheap/cache/internal/pool"
)

// errNoVictim means that memory is short, and no block is there to be cleaned.
var errNoVictim = errors.New("no block to evict")

const (
	futileShare  = 16  // cleaning a block is futile if it frees under this fraction
	futileEffort = 4   // what that adds to the evictor's effort, where another block adds 1
	patience     = 128 // the effort after which the evictor changes course
	backlogShare = 8   // below the limit, sparse blocks may wait until they are this fraction of the others
	headShare    = 16  // a head may stay open while this fraction of the limit passes: twice as long as is usual
)

// take returns a run of pages for what a record lacks. Its caller holds the room lock.
func (c *Cache) take(size uintptr, missing lack, r *record) (pool.Run, error) {
	v := evictor{cache: c, incoming: size, loading: r.loading, cull: r.cull}
	if missing == lacksBlock {
		v.newcomer = size
	}
	defer func() { r.cull = v.cull }()
	// A sparse block that waits gets sparser, and so cheaper to compact.
	backlog := (c.queues.bytes(smallQueue) + c.queues.bytes(mainQueue)) / backlogShare
	for v.freed < size && v.effort < patience && v.reclaim(backlog) {
	}

	request := pool.Request{Size: size}
	defer c.pool.Cancel(&request)
	for insist := false; ; insist = !v.step() {
		run, err := c.pool.Take(&request, insist)
		switch {
		case err == nil:
			return run, nil
		case err != pool.ErrFull:
			return pool.Run{}, hostError(err)
		case insist:
			return pool.Run{}, errNoVictim
		}
	}
}

func (c *Cache) give(r pool.Run) {
	if r.Size > 0 {
		c.pool.Give(r)
	}
}

func hostError(err error) error {
	return fmt.Errorf("cache: %w: %w", alloc.ErrOutOfMemory, err)
}

// evictor makes room for one request, a block at a time. Its user holds the
// room lock, and no shard's lock.
type evictor struct {
	cache    *Cache
	incoming uintptr // the size of the request
	newcomer uintptr // the same, unless it is for an index, which enters no queue
	loading  bool    // the request is Load's
	cull     cull
	leisure  uintptr // the bytes that it may clean before any effort counts

	effort   int     // since a block was last freed
	searches int     // for expired entries, likewise
	freed    uintptr // the bytes of the blocks that it has freed
}

func (v *evictor) noteFreed(bytes uintptr) {
	v.effort, v.searches, v.freed = 0, 0, v.freed+bytes
}

// step cleans one block, and reports false if there is none.
func (v *evictor) step() bool {
	switch {
	case v.reclaim(0):
		return true
	case v.loading:
		return v.evictLoaded()
	}
	return v.evict()
}

// reclaim cleans a block that has dead room, and reports false if there is none.
// It leaves a backlog of so many bytes of sparse blocks.
func (v *evictor) reclaim(backlog uintptr) bool {
	c := v.cache
	if b, _ := c.queues.claimOldest(clearedQueue); b != 0 {
		s := c.lockOwner(b)
		defer s.mu.Unlock()
		v.noteFreed(b.header().size)
		s.discard(b)
		return true
	}
	if v.searches < patience {
		if found, freed := c.expireDue(); found {
			if v.searches++; freed > 0 {
				v.noteFreed(freed)
			}
			return true
		}
	}
	if c.queues.bytes(sparseQueue) <= backlog {
		return false
	}
	b, _ := c.queues.claimOldest(sparseQueue)
	return v.lockAndTry(b, compact)
}

// evict cleans the oldest block of a queue, and reports false if there is none.
//
// A long row of blocks may hold only entries that deserve to stay. So that no
// Set has to copy the whole cache, the evictor loses patience: first it turns
// to the small queue, whatever its length, and then it purges a block.
//
// A head that is slow to fill is sealed first, and so joins the small queue. That
// bounds both the room that heads take and the time for which an idle one stays.
func (v *evictor) evict() bool {
	c := v.cache
	if c.policy.filling.Load() {
		c.policy.filling.Store(false)
	}
	first, second, third := mainQueue, smallQueue, headQueue
	limit := c.sizes.Load().limit
	target := uintptr(c.policy.smallShare() * float64(limit))
	if v.effort >= patience || c.queues.smallIsOver(target, v.newcomer) {
		first, second = smallQueue, mainQueue
	}
	if c.queues.age(headQueue) > volume(limit/headShare) {
		first, second, third = headQueue, first, second
	}
	// What a running Load has stored goes first, so that it pushes nothing else out.
	b, from := c.queues.claimOldest(loadQueue, first, second, third)
	if b == 0 {
		return false
	}
	if v.effort >= 2*patience {
		return v.lockAndTry(b, purge)
	}
	return v.lockAndTry(b, trials[from])
}

// cull is how a Load makes room: it evicts only entries that it has stored
// itself, and only for one that was read more often.
type cull struct {
	incoming uint8   // the freq of the entry that needs room
	bar      uint8   // entries with a lower freq are evicted, and no longer stored
	searched uintptr // the bytes of the blocks that have been sifted with this bar
}

func (v *evictor) evictLoaded() bool {
	q, cull := &v.cache.queues, &v.cull
	loaded := q.bytes(loadQueue)
	if v.incoming > loaded {
		return false
	}
	if cull.bar == 0 || cull.searched > 2*loaded { // twice, as an open head is only sealed at first
		if cull.bar >= cull.incoming {
			return false
		}
		cull.bar, cull.searched = cull.bar+1, 0
	}
	b, _ := q.claimOldest(loadQueue)
	if b != 0 {
		cull.searched += b.header().size
	}
	return v.lockAndTry(b, sift)
}

// lockAndTry is try for a block that may be 0, and reports whether it is not.
func (v *evictor) lockAndTry(b block, t trial) bool {
	if b != 0 {
		s := v.cache.lockOwner(b)
		defer s.mu.Unlock()
		v.try(s, b, t)
	}
	return b != 0
}

// try cleans a claimed block if it can, and counts the effort.
func (v *evictor) try(s *shard, b block, t trial) {
	h := b.header()
	size, effort := h.size, futileEffort
	switch {
	case h.open:
		s.sealClaimed(b)
		return
	case h.borrowers > 0 && t != purge:
		v.cache.queues.push(b, h.log)
	default:
		kept, freed := v.clean(s, b, t)
		if freed {
			v.noteFreed(size)
			effort = 0
		} else if kept < size-size/futileShare {
			effort = 1
		}
	}
	if v.leisure -= min(size, v.leisure); v.leisure == 0 {
		v.effort += effort
	}
}

// clean tries the entries of a claimed block, and returns the bytes that it kept.
// Survivors move to the head of a log. If that fills up, the block itself
// becomes the new head, and the rest slide to its start. So cleaning needs no
// free memory.
func (v *evictor) clean(s *shard, b block, t trial) (kept uintptr, freed bool) {
	c := v.cache
	from, to := b.header().log, mainQueue
	if t == compact || t == sift {
		to = from
	}
	stamp := b.header().stamp // of the ghosts
	if from == mainQueue {
		stamp = volume(c.policy.mainEvicted.Load())
	}
	now, mold := c.clock.cutoff(), newGhostMold(from, stamp, c.sizes.Load().tick())
	defer s.shrinkIndex()
	head := &s.heads[to]
	var batch batch
	var evicted uintptr
	for first, count := 0, int(b.header().count); first < count; first += batchSize {
		for _, live := range batch.load(s, b, first, min(first+batchSize, count)) {
			e, place := live.entry, s.index.slotOf(live.hash, live.entry)
			switch size := e.size(); {
			case e.deadline() <= now:
				s.expirations++
			case !v.spares(s, e, t):
				s.evictions++
				evicted += size
				if from != loadQueue {
					s.index.ghosts(live.hash).add(mold.of(live.hash))
				}
			case e.is(alone):
				b.header().log = to
				c.queues.push(b, to)
				return b.header().size, false
			default:
				if !head.fits(size) {
					s.open(b, to)
				}
				moved := head.append(size)
				e.moveTo(moved, head.block)
				place.set(refTo(moved))
				kept += size + directorySlot
				continue
			}
			s.index.remove(live.hash, place)
			s.payload -= e.payload()
		}
	}
	if from == mainQueue {
		c.policy.mainEvicted.Add(uint64(evicted))
	}
	if freed = head.block != b; freed {
		s.discard(b)
	} else {
		s.retireOversize()
	}
	return kept, freed
}

// batch is some live entries of a block. Their cache misses overlap, since all
// are asked for before any is used.
type batch [batchSize]hashedEntry

type hashedEntry struct {
	entry entry
	hash  hash
}

func (batch *batch) load(s *shard, b block, from, to int) []hashedEntry {
	for i := from; i < to; i++ {
		prefetch.Range(uintptr(b.entry(i)), entryPrefetch)
	}
	live := batch[:0]
	for i := from; i < to; i++ {
		if e := b.entry(i); !e.is(dead) {
			h := hashOf(s.index.seed, e.key())
			s.index.prefetch(h)
			live = append(live, hashedEntry{e, h})
		}
	}
	return live
}
