package cache

import (
	"runtime"
	"sync"

	"github.com/heapwright/heapwright/internal/prefetch"
	"github.com/heapwright/heapwright/offheap/cache/internal/pool"
)

// shard holds the keys of some hashes. Its methods need its lock, which guards
// its index, its entries, and its blocks but for their places in the queues.
type shard struct {
	cache   *Cache
	flights map[string]*flight  // the loads of GetOrLoad that may still store
	updates map[string]*contest // the keys for which Update is running
	id      uint16
	index   index

	// What most calls write lies in one line of the processor's cache.
	mu           sync.Mutex
	hits, misses uint64
	regrets      int     // see admit
	payload      uintptr // the bytes of live keys and values
	heads        [logs]head

	evictions, expirations uint64
	borrowed               uintptr // the bytes of borrowed blocks
	_                      [8]byte // to 256
}

// find returns the key's entry, or 0 if it has none that is still good.
func (s *shard) find(h hash, key []byte) (entry, slot) {
	e, place := s.index.find(h, key)
	if e != 0 && e.is(mortal) && e.deadline() <= s.cache.clock.now() {
		s.expirations++
		s.delete(h, e, place)
		return 0, slot{}
	}
	return e, place
}

// read is find for a reader, whom the statistics and the eviction policy count.
func (s *shard) read(h hash, key []byte) entry {
	e, _ := s.find(h, key)
	if e == 0 {
		s.misses++
		s.noteMiss(h)
		s.heads[smallQueue].prefetch() // a Set often follows
		return 0
	}
	s.hits++
	e.noteRead()
	return e
}

func (h *head) prefetch() {
	if h.block != 0 {
		prefetch.Range(uintptr(h.block)+uintptr(h.next), headPrefetch)
		prefetch.Range(uintptr(h.block)+uintptr(h.end)-directorySlot, 0)
	}
}

// delete removes an entry. Its memory may be gone afterwards, and slots moved.
func (s *shard) delete(h hash, e entry, place slot) {
	s.index.remove(h, place)
	s.bury(e)
	s.shrinkIndex()
}

// unindex takes an entry out of the index, and moves no other slot.
func (s *shard) unindex(h hash, e entry) { s.index.remove(h, s.index.slotOf(h, e)) }

// bury marks an entry dead that the index has let go. Its block may be gone afterwards.
func (s *shard) bury(e entry) {
	b := e.block()
	deadBefore := b.header().dead
	s.markDead(e)
	s.review(b, deadBefore)
}

func (s *shard) markDead(e entry) {
	e.header().flags |= dead
	e.block().header().dead += e.size()
	s.payload -= e.payload()
}

// shrinkIndex halves an index that is far too large. It does so in place, as it
// may be called when no memory is to be had.
func (s *shard) shrinkIndex() {
	for s.index.oversize() {
		old := s.index.run()
		size := s.cache.sizes.Load().halfIndex(old.Size)
		if size == old.Size {
			return
		}
		s.index.moveTo(pool.Run{Start: old.Start, Size: size})
		s.cache.give(pool.Run{Start: old.Start + size, Size: old.Size - size})
	}
}

// borrow keeps the keys and values in a block as they are, with no lock held.
func (s *shard) borrow(b block) {
	b.header().borrowedIn = s.cache.waits.Load()
	if b.header().borrowers++; b.header().borrowers == 1 {
		s.borrowed += b.header().size
	}
}

// release takes the lock itself. The last one frees an orphan.
func (s *shard) release(b block) {
	h := b.header()
	s.mu.Lock()
	defer s.mu.Unlock()
	if h.borrowers--; h.borrowers > 0 {
		return
	}
	s.borrowed -= h.size
	if h.orphan {
		s.cache.give(b.run())
		if s.cache.closed.Load() {
			_ = s.cache.pool.Trim() // Close has returned, so there is no one to tell
		}
	}
}

// unlockAndAppend unlocks the shard, and appends a part of an entry to dst. A
// long part is copied from a borrowed block, so that the shard's other keys need not wait.
func (s *shard) unlockAndAppend(dst []byte, e entry, part []byte) []byte {
	if len(part) > maxBlock {
		return s.appendBorrowed(dst, e.block(), part)
	}
	dst = append(dst, part...)
	s.mu.Unlock()
	return dst
}

func (s *shard) appendBorrowed(dst []byte, b block, part []byte) []byte {
	s.borrow(b)
	s.mu.Unlock()
	// With the room lock, a store that needs this room waits for the copy however long it takes.
	s.cache.roomLock.RLock()
	defer s.cache.roomLock.RUnlock()
	defer s.release(b)
	start := len(dst)
	if cap(dst)-start < len(part) {
		dst = append(make([]byte, 0, start+len(part)), dst...) // unlike append, make can be preempted
	}
	dst = dst[:start+len(part)]
	copyLong(dst[start:], part)
	return dst
}

// copyLong is copy in pieces. Go cannot preempt one copy, so a collection that
// began during it would stop every goroutine until its end.
func copyLong(to, from []byte) {
	const piece = 1 << 20
	for ; len(from) > piece; to, from = to[piece:], from[piece:] {
		copy(to, from[:piece])
		runtime.Gosched()
	}
	copy(to, from)
}
