package cache

import (
	"sync"
	"sync/atomic"
)

type queueID uint8

// Each shard appends to a log for each of the first three queues. The blocks of
// all shards wait in the queues together.
//
// A block joins the small queue only once it is sealed. That queue may be shorter
// than the number of shards, so heads would reach its end while nearly empty, and
// new entries would be evicted at once.
const (
	smallQueue   queueID = iota // newcomers
	mainQueue                   // entries that were wanted again
	loadQueue                   // entries from a Load that is still running
	headQueue                   // the heads of the logs for the small queue
	sparseQueue                 // blocks that are largely dead
	clearedQueue                // blocks to which no index leads any more
	unqueued                    // the block is new, an orphan, or claimed for cleaning

	logs = 3
)

// volume is a count of bytes that have passed, by which the policy tells time.
type volume uint64

// queues orders the blocks by age. Its lock is taken after a shard's. What is
// atomic may be read without it.
type queues struct {
	clock atomic.Uint64 // the volume of the blocks that the small queue's logs have taken
	lists [unqueued]queue

	mu  sync.Mutex
	due dueHeap // the queued blocks that have a due time
}

type queue struct {
	oldest, newest block
	bytes          atomic.Uintptr
	stamp          atomic.Uint64 // of the oldest block
}

func (q *queues) now() volume              { return volume(q.clock.Load()) }
func (q *queues) bytes(id queueID) uintptr { return q.lists[id].bytes.Load() }

// age returns how long the oldest block of a queue has waited.
func (q *queues) age(id queueID) volume {
	stamp := volume(q.lists[id].stamp.Load()) // before the clock, which is then no earlier
	return q.now() - stamp
}

func (q *queues) push(b block, id queueID) {
	q.mu.Lock()
	defer q.mu.Unlock()
	b.header().stamp = q.now()
	q.link(b, id, q.lists[id].newest, 0)
}

// pushOldest puts a block at the end of a queue that is cleaned first.
func (q *queues) pushOldest(b block, id queueID) {
	q.mu.Lock()
	defer q.mu.Unlock()
	next := q.lists[id].oldest
	if next != 0 {
		b.header().stamp = next.header().stamp
	}
	q.link(b, id, 0, next)
}

// claim takes a block out of its queue. It reports false if another goroutine
// has claimed it, which will see to it once it has the owner's lock.
func (q *queues) claim(b block) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	id := b.header().queue
	if id != unqueued {
		q.unlink(b, id)
	}
	return id != unqueued
}

// claimOldest claims the oldest block of the first of the queues that has any,
// and says which that was. It returns 0 if all are empty.
func (q *queues) claimOldest(ids ...queueID) (block, queueID) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, id := range ids {
		if b := q.lists[id].oldest; b != 0 {
			q.unlink(b, id)
			return b, id
		}
	}
	return 0, unqueued
}

// smallIsOver reports whether the oldest block of the small queue has had its
// time, counting the size of one that is about to enter. The oldest's own size
// does not count, so a large entry has as long as a small one.
func (q *queues) smallIsOver(target, newcomer uintptr) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	list := &q.lists[smallQueue]
	return list.oldest != 0 && list.bytes.Load()-list.oldest.header().size+newcomer >= target
}

// clear moves every block to the cleared queue, in constant time. So their
// headers go on naming the queues that they were in.
func (q *queues) clear() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.due = dueHeap{}
	cleared := &q.lists[clearedQueue]
	for id := range clearedQueue {
		if list := &q.lists[id]; list.oldest != 0 {
			cleared.join(cleared.newest, list.oldest)
			cleared.join(list.newest, 0)
			cleared.bytes.Add(list.bytes.Swap(0))
			list.join(0, 0)
		}
	}
}

func (q *queues) link(b block, id queueID, older, newer block) {
	list, h := &q.lists[id], b.header()
	h.queue = id
	list.join(older, b)
	list.join(b, newer)
	list.bytes.Add(h.size)
	if h.due != never {
		q.due.add(b)
	}
}

func (q *queues) unlink(b block, id queueID) {
	list, h := &q.lists[id], b.header()
	h.queue = unqueued
	list.join(h.older, h.newer)
	list.bytes.Add(-h.size)
	if h.due != never && id != clearedQueue {
		q.due.remove(b)
	}
}

// join makes two blocks neighbours. A block of 0 stands for an end of the queue.
func (list *queue) join(older, newer block) {
	if older != 0 {
		older.header().newer = newer
	} else if list.oldest = newer; newer != 0 {
		list.stamp.Store(uint64(newer.header().stamp))
	}
	if newer != 0 {
		newer.header().older = older
	} else {
		list.newest = older
	}
}
