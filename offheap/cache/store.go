package cache

import "github.com/heapwright/heapwright/offheap/cache/internal/pool"

// This file follows an entry into its shard.

// record is an entry on its way in. Set stores it whatever the key has. At most
// one of loading, flight and attempt is set, and puts a condition on the store.
type record struct {
	hash       hash
	key, value []byte
	deadline   instant

	loading bool     // from Load: the key must have no value
	flight  *flight  // from GetOrLoad: nothing must have overtaken the load
	attempt *attempt // from Update: the key must be as the attempt saw it
	cull    cull     // if loading
	refused bool     // the condition did not hold

	admitted bool // the two below are chosen
	log      queueID
	freq     uint8
}

func (r *record) payload() uintptr { return uintptr(len(r.key) + len(r.value)) }
func (r *record) size() uintptr    { return entrySize(r.payload(), r.deadline != never) }

// supplies is memory for shard.put, which cannot get any while it holds the lock.
// Put zeroes what it uses.
type supplies struct {
	table pool.Run // for a larger index
	block pool.Run // for a new head, unless lone is set
	lone  entry    // the record, written in block
}

// lack is what shard.put needs before it can succeed.
type lack uint8

const (
	lacksNothing lack = iota
	lacksTable
	lacksBlock
)

// put stores a record. Most fit the head of a log, and need only their shard's lock.
func (c *Cache) put(r *record) error {
	size := r.size()
	if !c.sizes.Load().isAlone(size) {
		s := c.lock(r.hash)
		missing := s.put(r, &supplies{})
		s.mu.Unlock()
		if missing == lacksNothing {
			return nil
		}
	}
	store := func() error {
		if !c.sizes.Load().isAlone(size) {
			return c.supply(r, supplies{})
		}
		e, err := c.takeLone(uintptr(len(r.key)), uintptr(len(r.value)), r)
		if err != nil {
			return err
		}
		copyLong(e.key(), r.key)
		copyLong(e.value(), r.value)
		return c.supply(r, supplies{block: e.block().run(), lone: e})
	}
	if r.loading { // Load skips what has no room, and waits for none
		return c.sharing(r.payload(), store)
	}
	return c.withRoom(r.payload(), store)
}

// supply fetches what the record's shard lacks until it is stored, and gives
// back what is left over. Its caller holds the room lock.
func (c *Cache) supply(r *record, have supplies) (err error) {
	for err == nil {
		s := c.lock(r.hash)
		missing := s.put(r, &have)
		indexSize := s.index.run().Size
		s.mu.Unlock()
		if missing == lacksNothing {
			break
		}
		if sizes := c.sizes.Load(); missing == lacksBlock {
			have.block, err = c.take(sizes.sharedBlock(r.size()), missing, r)
		} else {
			c.give(have.table) // another goroutine grew the index, and it is full again
			have.table, err = c.take(sizes.grownIndex(indexSize), missing, r)
		}
	}
	c.give(have.table)
	c.give(have.block)
	return err
}

// takeLone returns a lone entry that no shard knows yet. Its caller holds the room lock.
func (c *Cache) takeLone(keySize, valueSize uintptr, r *record) (entry, error) {
	run, err := c.take(c.sizes.Load().loneBlock(entrySize(keySize+valueSize, r.deadline != never)), lacksBlock, r)
	if err != nil {
		return 0, err
	}
	return newLoneEntry(run, keySize, valueSize, r.deadline), nil
}

// put stores a record, unless it lacks memory. Then the old value stays.
func (s *shard) put(r *record, have *supplies) lack {
	if have.table.Size > s.index.run().Size {
		s.cache.give(s.index.moveTo(have.table))
		have.table = pool.Run{}
	}
	old, place := s.find(r.hash, r.key)
	size := r.size()
	switch {
	case !s.allows(r, old):
		r.refused = true
		return lacksNothing
	case old != 0 && have.lone == 0 && s.canOverwrite(old, r) && old.renews():
		s.payload -= old.payload()
		r.freq = old.header().freq
		s.write(old, old.block(), r)
		s.announce(r, old)
		return lacksNothing
	case old != 0:
		// A value that replaces one of Load's is no longer Load's to evict.
		r.log, r.freq = min(old.block().header().log, mainQueue), old.header().freq
	case s.index.full():
		return lacksTable
	default:
		s.admit(r)
	}

	var e entry
	if head := &s.heads[r.log]; have.lone != 0 {
		e, *have = have.lone, supplies{table: have.table}
		s.adopt(e, r)
	} else {
		if !head.fits(size) {
			if have.block.Size == 0 {
				return lacksBlock
			}
			s.open(newBlock(have.block, s.id, r.log), r.log)
			have.block = pool.Run{}
		}
		e = head.append(size)
		s.write(e, head.block, r)
		head.prefetch()
	}

	s.announce(r, old)
	if old == 0 {
		s.index.insert(r.hash, refTo(e))
	} else {
		place.set(refTo(e))
		s.bury(old)
	}
	return lacksNothing
}

// allows reports whether the record's condition holds.
func (s *shard) allows(r *record, old entry) bool {
	switch {
	case r.loading:
		return old == 0 && s.flights[string(r.key)] == nil
	case r.flight != nil:
		return s.flights[string(r.key)] == r.flight && !s.isReserved(r.key)
	case r.attempt != nil:
		return r.attempt.mayStore(old)
	}
	return true
}

// announce tells the calls that are running for a key that it has been stored.
func (s *shard) announce(r *record, old entry) {
	s.dropFlight(r.key)
	if len(s.updates) > 0 {
		if contest := s.updates[string(r.key)]; contest != nil {
			contest.noteStore(r, old)
		}
	}
}

// canOverwrite refuses an earlier deadline, of which the block's due time would not know.
func (s *shard) canOverwrite(e entry, r *record) bool {
	return e.size() == r.size() && !e.is(alone) && (s.borrowed == 0 || e.block().header().borrowers == 0) &&
		(r.deadline >= e.deadline() || e.block().header().open)
}

func (s *shard) write(e entry, b block, r *record) {
	e.format(entryHeader{keySize: uint16(len(r.key)), valueSize: uint16(len(r.value)), offset: b.offsetOf(e), freq: r.freq}, r.deadline)
	copy(e.key(), r.key)
	copy(e.value(), r.value)
	s.payload += r.payload()
}

// adopt makes a lone entry's block the shard's own.
func (s *shard) adopt(e entry, r *record) {
	b := e.block()
	e.header().freq = r.freq
	b.header().owner, b.header().log = s.id, r.log
	s.payload += e.payload()
	s.enqueue(b)
}
