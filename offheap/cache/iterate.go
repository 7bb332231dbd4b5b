package cache

import (
	"bytes"
	"iter"
	"math"
	"math/bits"

	"github.com/heapwright/heapwright/internal/prefetch"
)

// All returns an iterator over the entries, in no set order. Each key and value
// is a new copy, which the caller may keep. Iteration does not count as reading.
//
// The loop's body and other goroutines may use the cache meanwhile. No key is
// seen twice, and a key that is there throughout is seen once, with the value
// that it has when its turn comes.
func (c *Cache) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		c.walk(func(s *shard, e entry, p *position) bool {
			// The body may take long, so it runs with nothing borrowed.
			both, n := s.unlockAndAppend([]byte{}, e, e.keyAndValue()), len(p.key)
			return yield(both[:n:n], both[n:])
		})
	}
}

// walk calls visit with each entry until that returns false. The entry's shard is
// locked, and visit must unlock it.
func (c *Cache) walk(visit func(s *shard, e entry, p *position) bool) {
	for i := range c.shards {
		s := &c.shards[i]
		for p := s.start(); ; {
			s.mu.Lock()
			e := s.advance(&p)
			if e == 0 {
				s.mu.Unlock()
				break
			}
			if !visit(s, e, &p) {
				return
			}
		}
	}
}

// DeleteFunc deletes the entries for which remove returns true, and returns how
// many it deleted. It meets the entries as [Cache.All] does, and remove sees the
// cache's own memory, on the terms of [Cache.View]. If an entry is replaced while
// remove chooses it, remove is called again with the new value, on the terms of
// [Cache.Update].
//
// A load of [Cache.GetOrLoad] that is in progress has no value to judge yet, so it
// stores nothing.
func (c *Cache) DeleteFunc(remove func(key, value []byte) bool) (deleted int) {
	c.eachShard(func(s *shard) { s.flights = nil })
	c.walk(func(s *shard, e entry, p *position) bool {
		s.borrow(e.block())
		s.mu.Unlock()
		gone, replaced := s.deleteIf(remove, p.hash, e)
		if replaced { // perhaps by an Update, which carries the old value on
			err := c.Update(p.key, func(old Item, found bool) (Item, bool) {
				gone = found && remove(p.key, old.Value)
				return Item{TTL: -1}, gone
			})
			gone = gone && err == nil
		}
		if gone {
			deleted++
		}
		return true
	})
	return deleted
}

// deleteIf judges a borrowed entry, and releases it. Its caller holds no lock.
func (s *shard) deleteIf(remove func(key, value []byte) bool, h hash, e entry) (deleted, replaced bool) {
	defer s.release(e.block())
	if !remove(e.key(), e.value()) {
		return false, false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	present, place := s.find(h, e.key())
	if present != e {
		return false, present != 0
	}
	s.delete(h, e, place)
	return true, false
}

// position is a place in an order of a shard's keys. Unlike a slot or an address,
// it holds however the entries move.
//
// The hashes are cut into strips about as wide as a bucket. The strips are taken
// in bit-reversed order, and the keys of each by hash and then by bytes. In the
// plain order of hashes, a program that deletes or stores keys as it got them
// would crowd the index at one end, and each search there would be long.
type position struct {
	stripBits int    // there are 1<<stripBits strips
	strips    uint64 // how many are done

	started bool // the strip has given a key: the one below
	hash    hash
	key     []byte
}

// start returns the position before the first key. It needs no lock.
func (s *shard) start() position { return position{stripBits: log2(s.index.buckets.Load())} }

func (p *position) isEnd() bool { return p.strips == 1<<p.stripBits }

// strip returns the first and the last hash of the present strip.
func (p *position) strip() (first, last hash) {
	first = hash(bits.Reverse64(p.strips))
	return first, first | math.MaxUint64>>p.stripBits
}

func (p *position) nextStrip() {
	p.strips++
	p.started = false
	p.hash, _ = p.strip()
}

func (p *position) isBefore(h hash, key []byte) bool {
	if p.started && p.hash == h {
		return bytes.Compare(p.key, key) < 0
	}
	return p.hash <= h
}

// advance moves p to the next entry that has not expired, and returns that or 0.
func (s *shard) advance(p *position) entry {
	x, now := &s.index, s.cache.clock.cutoff()
	for ; x.count > 0 && !p.isEnd(); p.nextStrip() {
		_, last := p.strip()
		for home := x.home(p.hash); home <= x.home(last); home++ {
			var next entry
			var nextAt position
			x.eachFrom(home, func(h hash, e entry) {
				if h <= last && p.isBefore(h, e.key()) && e.deadline() > now && (next == 0 || !nextAt.isBefore(h, e.key())) {
					next, nextAt = e, position{started: true, hash: h, key: e.key()}
				}
			})
			if next != 0 {
				p.started, p.hash, p.key = true, nextAt.hash, append(p.key[:0], nextAt.key...)
				return next
			}
		}
	}
	return 0
}

// eachFrom calls f with each entry that has the given home bucket. F may remove it.
func (x *index) eachFrom(home uintptr, f func(hash, entry)) {
	for i, left := home, x.buckets.Load(); left > 0; i, left = x.after(i), left-1 {
		b := x.bucket(i)
		for set := b.occupied(); set != 0; set = set.rest() {
			prefetch.Range(uintptr(b.ref(set.first()).entry()), entryPrefetch)
		}
		for set := b.occupied(); set != 0; set = set.rest() {
			e := b.ref(set.first()).entry()
			if h := hashOf(x.seed, e.key()); x.home(h) == home {
				f(h, e)
			}
		}
		if b.passed() == 0 {
			return
		}
	}
}
