package cache

// This file follows a shard's blocks from opening to freeing:
//
//	      retire           claim
//	head ────────► filed ─────────► cleaned ──► a head again, freed, or an orphan until released
//
// The methods need the shard's lock.

// A block is sparse once this fraction of it is dead.
const sparseShare = 3

// open makes an unqueued block the head of a log, and treats it as empty.
func (s *shard) open(b block, log queueID) {
	s.retire(log)
	b.header().open, b.header().dead = true, 0
	b.header().log = log
	b.header().due = never
	s.heads[log] = newHead(b)
	s.enqueue(b)
}

// enqueue puts a block that is new to its log at the end of its queue.
func (s *shard) enqueue(b block) {
	if h := b.header(); h.log == smallQueue {
		s.cache.queues.clock.Add(uint64(h.size))
	}
	s.cache.queues.push(b, b.properQueue())
}

// properQueue returns the queue in which a block belongs, unless it is sparse.
func (b block) properQueue() queueID {
	h := b.header()
	if h.log == smallQueue && h.open {
		return headQueue
	}
	return h.log
}

// retire seals a log's head, if it has one. The block's time in its queue starts
// anew, so that its last entry has a full term.
func (s *shard) retire(log queueID) {
	if b := s.heads[log].block; b != 0 {
		s.heads[log].seal()
		if s.cache.queues.claim(b) {
			s.cutEmptyRoom(b)
			s.file(b)
		}
	}
}

// cutEmptyRoom frees the end of a sealed block, if much of it is empty.
func (s *shard) cutEmptyRoom(b block) {
	h, sizes := b.header(), s.cache.sizes.Load()
	if h.borrowers == 0 && h.size-h.filled-uintptr(h.count)*directorySlot > sizes.block/aloneShare {
		s.cache.give(b.trim(sizes.page))
	}
}

// retireOversize retires the heads that date from a higher limit. Their empty
// room could be most of the present one.
func (s *shard) retireOversize() {
	for log, head := range s.heads {
		if head.block != 0 && head.block.header().size > 2*s.cache.sizes.Load().block {
			s.retire(queueID(log))
		}
	}
}

// retireDead retires the heads that are largely dead, so that they can be compacted.
func (s *shard) retireDead() {
	for log, head := range s.heads {
		if head.block != 0 && head.block.header().dead >= (uintptr(head.next)-blockHeaderSize)/sparseShare {
			s.retire(queueID(log))
		}
	}
}

// sealClaimed files a head that was claimed as the oldest block of its queue. Its
// last entry may be new, so the block goes to the end of its log's queue.
func (s *shard) sealClaimed(b block) {
	if head := &s.heads[b.header().log]; head.block == b {
		head.seal()
	}
	s.file(b)
}

// file puts a sealed block that the caller has claimed where it belongs.
func (s *shard) file(b block) {
	h := b.header()
	if h.open && s.cache.clock.inUse.Load() {
		h.due = b.estimateDue()
	}
	h.open = false
	switch {
	case h.dead == h.filled:
		s.discard(b)
	case h.dead >= h.size/sparseShare && h.log != loadQueue:
		s.cache.queues.push(b, sparseQueue)
	default:
		s.cache.queues.push(b, b.header().log)
	}
}

// review files a block anew if the latest deaths in it call for that.
func (s *shard) review(b block, deadBefore uintptr) {
	h := b.header()
	turnedSparse := deadBefore < h.size/sparseShare && h.dead >= h.size/sparseShare
	if !h.open && (turnedSparse || h.dead == h.filled) && s.cache.queues.claim(b) {
		s.file(b)
	}
}

// discard frees a claimed block with no live entry, as soon as it has no borrower.
func (s *shard) discard(b block) {
	if b.header().borrowers > 0 {
		b.header().orphan = true
	} else {
		s.cache.give(b.run())
	}
}
