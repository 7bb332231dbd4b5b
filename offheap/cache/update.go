package cache

import (
	"cmp"
	"time"
)

// Update changes a key's entry atomically. It calls change with the entry, if there
// is one, and stores the result if change says so. That serves for counters, for
// storing only if absent, for compare-and-swap and for a new expiry. The old value
// is a copy, which change may alter, return or keep. An item with the old TTL keeps
// the old expiry exactly, and one with a negative TTL deletes the entry.
//
// No lock is held while change runs, so it may use the cache. If the entry changes
// meanwhile, Update calls change again, and only the last call counts. After a few
// such conflicts, other Updates of the key stand back for about as long as change
// has needed, and loads of it store nothing. So a slow Update finishes too, unless
// change itself updates the key.
//
// Update counts as a read for eviction, but not in [Cache.Stats]. Its errors are
// those of [Cache.Set].
func (c *Cache) Update(key []byte, change func(old Item, found bool) (next Item, store bool)) error {
	h := hashOf(c.seed, key)
	s := c.lock(h)
	contest := s.enter(key)
	s.mu.Unlock()
	defer s.exit(contest)

	var slowest time.Duration
	for conflicts := 0; ; conflicts++ {
		if c.closed.Load() {
			return ErrClosed
		}
		a := &attempt{contest: contest}
		if conflicts >= conflictsForTurn {
			a.turn = 2*slowest + turnMargin
		}
		if done, err := s.run(a, h, key, change); done {
			return err
		}
		if conflicts > 0 {
			slowest = max(slowest, time.Duration(c.clock.now()-a.began))
		}
	}
}

const (
	conflictsForTurn = 3
	turnMargin       = time.Millisecond
)

// contest is what the running Updates of one key share. The shard's lock guards it.
type contest struct {
	key      string
	updates  int
	stores   uint64   // of the key, since the contest began
	favoured *attempt // the one whose turn it is, if any
}

// attempt is one call of an Update's function.
type attempt struct {
	contest *contest
	began   instant
	stores  uint64 // what it saw
	found   bool

	turn time.Duration // how long others are to stand back, or 0
	done chan struct{} // closed at the end of its turn

	// Set and Delete do not stand back for the favoured attempt, and need not: the
	// attempt can count as made just before them, and undone before anyone saw it.
	overwritten, deleted bool
}

func (s *shard) enter(key []byte) *contest {
	c := s.updates[string(key)]
	if c == nil {
		c = &contest{key: string(key)}
		if s.updates == nil {
			s.updates = map[string]*contest{}
		}
		s.updates[c.key] = c
	}
	c.updates++
	return c
}

func (s *shard) exit(c *contest) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.updates--; c.updates == 0 {
		delete(s.updates, c.key)
	}
}

// run makes an attempt, and reports whether that ends its Update.
func (s *shard) run(a *attempt, h hash, key []byte, change func(Item, bool) (Item, bool)) (done bool, err error) {
	c := s.cache
	s.mu.Lock()
	s.awaitTurn(a.contest)
	if a.turn > 0 {
		a.done, a.contest.favoured = make(chan struct{}), a
		defer s.endTurn(a)
	}
	a.began = c.clock.now()
	e, _ := s.find(h, key)
	a.stores, a.found = a.contest.stores, e != 0
	var old Item
	r := record{hash: h, key: key, attempt: a}
	if a.found {
		e.noteRead()
		r.deadline = e.deadline()
		old.TTL = max(c.clock.until(r.deadline), 1) // find has just seen time left
		old.Value = s.unlockAndAppend([]byte{}, e, e.value())
	} else {
		s.mu.Unlock()
	}

	next, store := change(old, a.found)
	switch {
	case !store:
		return true, nil
	case next.TTL < 0:
		err = c.ifOpen(func() error { s.deleteFor(&r); return nil })
	default:
		if r.value = next.Value; !a.found || next.TTL != old.TTL {
			r.deadline = c.clock.after(cmp.Or(next.TTL, c.ttl))
		}
		err = c.put(&r)
	}
	if r.refused && a.turn > 0 {
		s.mu.Lock()
		defer s.mu.Unlock()
		return a.overwritten || a.deleted && next.TTL >= 0, err // two cannot both delete the entry
	}
	return !r.refused, err
}

// awaitTurn waits until no attempt is favoured. It drops the lock meanwhile.
func (s *shard) awaitTurn(c *contest) {
	for c.favoured != nil {
		a := c.favoured
		left := a.turnLeft(s.cache.clock.now())
		if left <= 0 {
			c.favoured = nil
			return
		}
		s.mu.Unlock()
		select {
		case <-a.done:
		case <-time.After(left):
		}
		s.mu.Lock()
	}
}

func (a *attempt) turnLeft(now instant) time.Duration { return a.turn - time.Duration(now-a.began) }

// isReserved reports whether it is some attempt's turn for the key.
func (s *shard) isReserved(key []byte) bool {
	c := s.updates[string(key)]
	return c != nil && c.favoured != nil && c.favoured.turnLeft(s.cache.clock.now()) > 0
}

func (s *shard) endTurn(a *attempt) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if a.contest.favoured == a {
		a.contest.favoured = nil
	}
	close(a.done)
}

// isCurrent reports whether the key is as the attempt saw it. An entry changes
// only by a store, or by going.
func (a *attempt) isCurrent(e entry) bool {
	return a.stores == a.contest.stores && a.found == (e != 0)
}

func (a *attempt) mayStore(old entry) bool {
	return a.isCurrent(old) && (a.contest.favoured == nil || a.contest.favoured == a)
}

// noteStore counts a store.
func (c *contest) noteStore(r *record, old entry) {
	isSet := r.attempt == nil && r.flight == nil && !r.loading
	if a := c.favoured; isSet && a != nil && a.isCurrent(old) {
		a.overwritten = true
	}
	c.stores++
}

// noteDelete tells the favoured attempt that Delete has removed the key's entry.
func (s *shard) noteDelete(key []byte, old entry) {
	if c := s.updates[string(key)]; c != nil && c.favoured != nil && c.favoured.isCurrent(old) {
		c.favoured.deleted = true
	}
}

// deleteFor deletes the key of a record, if the record's condition holds.
func (s *shard) deleteFor(r *record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e, place := s.find(r.hash, r.key)
	if r.refused = !s.allows(r, e); r.refused {
		return
	}
	s.dropFlight(r.key)
	if e != 0 {
		s.delete(r.hash, e, place)
	}
}
