package cache

import (
	"math/rand/v2"
	"sync/atomic"
)

// This file decides which entries stay. The package's documentation has the idea.

const (
	maxFreq     = 3 // reads raise an entry's freq no further
	promoteFreq = 2 // one read in the small queue is often a part of the same burst as the store

	// The small queue's target, as shares of the limit.
	firstTarget = 0.05
	leastTarget = 0.02
	mostTarget  = 0.80

	fillShare  = 0.9 // of the limit, which new keys may take in the main queue of a cache that is filling
	nearShare  = 8   // a key that returns within this fraction of the limit was a near miss
	maxRegrets = 32
)

// policy is the state that all shards share.
type policy struct {
	filling     atomic.Bool   // nothing has been evicted yet
	mainEvicted atomic.Uint64 // the volume evicted from the main queue, which stamps its ghosts
	_           [64]byte      // target changes far more often
	target      atomic.Int64  // of the small queue, in units of 1/wholeLimit
}

const wholeLimit = 1 << 50

func (p *policy) reset() {
	p.filling.Store(true)
	p.moveTarget(firstTarget - p.smallShare())
}

func (p *policy) smallShare() float64 { return float64(p.target.Load()) / wholeLimit }

// moveTarget may lose one of two moves at the same moment, which does no harm.
func (p *policy) moveTarget(by float64) {
	p.target.Store(int64(min(max(p.smallShare()+by, leastTarget), mostTarget) * wholeLimit))
}

func (e entry) noteRead() {
	if h := e.header(); h.freq < maxFreq {
		h.freq++
	}
}

// admit chooses the log for a new key, once for each record.
//
// Ghosts help only a program that stores what it misses. One that stores each key
// once and reads it much later would be left with the small queue alone, beside a
// main queue of stale entries. So a shard counts the misses that met a ghost and
// were not followed by a store, and admits one newcomer to the main queue for each.
func (s *shard) admit(r *record) {
	if r.admitted {
		return
	}
	r.admitted = true
	c := s.cache
	switch g := s.index.ghosts(r.hash).find(r.hash); {
	case g != nil:
		s.regrets = max(s.regrets-1, 0)
		s.adapt(*g)
		if worth := s.worth(r.payload()); c.cameBackSoon(*g) && worth.admits() {
			r.log, r.freq = mainQueue, worth.credit()
		}
		*g = 0
	case s.regrets > maxRegrets/2: // fewer may be stores that are on their way
		s.regrets--
		r.log = mainQueue
	case c.policy.filling.Load() && float64(c.queues.bytes(mainQueue)+r.size()) < fillShare*float64(c.sizes.Load().limit):
		r.log = mainQueue
	}
}

func (s *shard) noteMiss(h hash) {
	if s.index.count > 0 && s.regrets < maxRegrets && s.index.ghosts(h).find(h) != nil {
		s.regrets++
	}
}

// cameBackSoon reports whether a key left the small queue, and would have been
// read in time if it had been in the main one. This is the test of LIRS. Without
// it, the keys of a long loop would push each other out just before their turn.
func (c *Cache) cameBackSoon(g ghost) bool {
	q := &c.queues
	return g.queue() == smallQueue &&
		(q.bytes(mainQueue) == 0 || g.age(q.now(), c.sizes.Load().tick()) < q.age(mainQueue)/8*7)
}

// adapt gives half an entry's room to the queue that nearly kept a key, as ARC does.
func (s *shard) adapt(g ghost) {
	c, sizes := s.cache, s.cache.sizes.Load()
	near, step := volume(sizes.limit/nearShare), s.meanSize()/2/float64(sizes.limit)
	if g.queue() == smallQueue {
		if g.age(c.queues.now(), sizes.tick()) < c.queues.age(smallQueue)+near {
			c.policy.moveTarget(step)
		}
	} else if g.age(volume(c.policy.mainEvicted.Load()), sizes.tick()) < near {
		c.policy.moveTarget(-step)
	}
}

// renews reports whether an entry may be rewritten where it lies, and if so makes
// sure that it has a full term ahead.
func (e entry) renews() bool {
	b := e.block().header()
	if b.log == mainQueue && !b.open {
		e.header().freq = max(e.header().freq, 1)
	}
	return b.log == mainQueue || b.log == smallQueue && b.open
}

// trial is the rule by which the entries of a block are kept or evicted.
type trial uint8

const (
	promote  trial = iota // the small queue: keep those that were read enough
	reinsert              // the main queue: keep those that were read, and each pays one read
	compact               // keep all
	purge                 // keep none
	sift                  // for Load: keep those that reach the bar
)

var trials = [...]trial{smallQueue: promote, mainQueue: reinsert, loadQueue: reinsert, headQueue: promote}

// spares reports whether a live entry survives, and settles its freq.
func (v *evictor) spares(s *shard, e entry, t trial) bool {
	h := e.header()
	switch {
	case t == compact:
		return true
	case t == sift:
		return h.freq >= v.cull.bar
	case t == purge || h.freq == 0:
		return false
	case t == reinsert:
		h.freq--
		return true
	}
	worth := s.worth(e.payload())
	spared := h.freq > promoteFreq || h.freq == promoteFreq && worth.admits() || worth >= promoteFreq
	h.freq = max(h.freq-1, worth.credit())
	return spared
}

// worth is how many entries of some size fit in the room of an average one. All
// hits count alike, so a small entry repays its room with fewer of them. Where
// entries have one size, worth is 1 and changes nothing.
type worth float64

const entryOverhead = 24 // about what the header and the index add

func (s *shard) meanSize() float64 {
	return float64(s.payload)/float64(max(s.index.count, 1)) + entryOverhead
}

func (s *shard) worth(payload uintptr) worth {
	return worth(s.meanSize() / float64(payload+entryOverhead))
}

// admits decides whether an entry that has only just earned the main queue gets
// there. A large one has only a chance, so as a rule it must be wanted more often.
func (w worth) admits() bool {
	const leastChance = 1.0 / 8
	return w >= 1 || rand.Float64() < float64(max(w*w, leastChance))
}

// credit returns the freq with which an entry starts in the main queue. Each is a
// turn through the queue that a small one may spend unread.
func (w worth) credit() uint8 {
	const mostCredit = 7
	return uint8(min(2*max(w-1, 0), mostCredit))
}
