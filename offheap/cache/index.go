package cache

import (
	"bytes"
	"hash/maphash"
	"math"
	"math/bits"
	"sync/atomic"

	"github.com/heapwright/heapwright/internal/prefetch"
	"github.com/heapwright/heapwright/offheap/cache/internal/pool"
)

// hash is the hash of a key. Each part of the cache takes its own bits:
//
//	63          32 31     18 17   10 9     0
//	┌─────────────┬─────────┬───────┬───────┐
//	│ home bucket │  ghost  │  tag  │ shard │
//	└─────────────┴─────────┴───────┴───────┘
type hash uint64

const maxShards = 1 << 10

// tag is never 0, which stands for an empty slot.
func (h hash) tag() uint64 { return max(uint64(h>>10)&0xff, 1) }

// index finds a shard's entries by key. It is a table of buckets, in a run of
// pages. An entry whose home bucket is full goes to the next one with room, and
// is counted in each bucket that it passed. A search ends at a bucket that
// nothing has passed, so a removal leaves no tombstone.
type index struct {
	// These change only under the shard's lock. They are atomic, and in a line
	// of their own, so that a bucket can be prefetched before the lock is taken.
	start, buckets atomic.Uintptr
	seed           maphash.Seed
	_              [72]byte

	count int
}

// bucket fills one line of the processor's cache.
type bucket struct {
	// A byte for each slot. The top byte counts the entries that passed this
	// bucket, and sticks at 255.
	tags   uint64
	low    [slots]uint32 // the two halves of each slot's ref
	high   [slots]uint16
	ghosts ghosts // of evicted keys that had their home here
}

const (
	slots   = 7
	maxLoad = 5 // entries for each bucket
	onePass = 1 << (8 * slots)
)

// ref is an entry's address, with its rough size in the three low bits. With
// that, all of the entry can be prefetched before its header has arrived.
type ref uint64

const refUnit = 128

func refTo(e entry) ref { return ref(e) | ref(min((e.size()-1)/refUnit, entryAlign-1)) }

func (r ref) entry() entry { return entry(r &^ (entryAlign - 1)) }
func (r ref) prefetch()    { prefetch.Range(uintptr(r.entry()), uintptr(r%entryAlign+1)*refUnit) }

// slotSet has the top bit of a byte set for each slot in the set.
type slotSet uint64

func (s slotSet) first() int    { return bits.TrailingZeros64(uint64(s)) / 8 }
func (s slotSet) rest() slotSet { return s & (s - 1) }

const eachByte = 0x010101_01010101 // of the slots

// tagged returns the slots that have the tag.
func (b *bucket) tagged(tag uint64) slotSet {
	const low7 = 0x7f * eachByte
	differ := b.tags ^ tag*eachByte
	return slotSet(^(differ&low7 + low7 | differ) & (0x80 * eachByte))
}

func (b *bucket) occupied() slotSet { return b.tagged(0) ^ 0x80*eachByte }
func (b *bucket) passed() uint8     { return uint8(b.tags / onePass) }
func (b *bucket) ref(i int) ref     { return ref(b.high[i])<<32 | ref(b.low[i]) }

// slot is a place in the index. It is valid until the index next changes size.
type slot struct {
	bucket *bucket
	i      int
}

func (s slot) set(r ref) { s.bucket.low[s.i], s.bucket.high[s.i] = uint32(r), uint16(r>>32) }

func (x *index) run() pool.Run {
	return pool.Run{Start: x.start.Load(), Size: x.buckets.Load() * bucketSize}
}

func (x *index) bucket(i uintptr) *bucket { return at[bucket](x.start.Load() + i*bucketSize) }

// home rises with the hash, so that iteration has an order that outlasts a resize.
func (x *index) home(h hash) uintptr { return uintptr(h>>32) * x.buckets.Load() >> 32 }

func (x *index) after(i uintptr) uintptr {
	if i++; i == x.buckets.Load() {
		return 0
	}
	return i
}

// prefetch needs no lock.
func (x *index) prefetch(h hash) { prefetch.Range(x.start.Load()+x.home(h)*bucketSize, 0) }

// find returns the key's entry, or 0.
func (x *index) find(h hash, key []byte) (entry, slot) {
	// Every bucket may have been passed, so a search also ends after a full circle.
	for i, left := x.home(h), x.buckets.Load(); left > 0; i, left = x.after(i), left-1 {
		b := x.bucket(i)
		for set := b.tagged(h.tag()); set != 0; set = set.rest() {
			r := b.ref(set.first())
			r.prefetch()
			if bytes.Equal(r.entry().key(), key) {
				return r.entry(), slot{b, set.first()}
			}
		}
		if b.passed() == 0 {
			break
		}
	}
	return 0, slot{}
}

// slotOf returns the slot of an entry that is in the index.
func (x *index) slotOf(h hash, e entry) slot {
	for i := x.home(h); ; i = x.after(i) {
		b := x.bucket(i)
		for set := b.tagged(h.tag()); set != 0; set = set.rest() {
			if b.ref(set.first()).entry() == e {
				return slot{b, set.first()}
			}
		}
		if b.passed() == 0 {
			panic("cache: an entry is missing from the index: was a slice from View changed, or kept?")
		}
	}
}

// insert adds a key that is absent to an index that is not full.
func (x *index) insert(h hash, r ref) {
	for i := x.home(h); ; i = x.after(i) {
		b := x.bucket(i)
		if free := b.tagged(0); free != 0 {
			b.tags |= h.tag() << (8 * free.first())
			slot{b, free.first()}.set(r)
			x.count++
			return
		}
		if b.passed() != math.MaxUint8 {
			b.tags += onePass
		}
	}
}

func (x *index) remove(h hash, s slot) {
	s.bucket.tags &^= 0xff << (8 * s.i)
	x.count--
	for i := x.home(h); x.bucket(i) != s.bucket; i = x.after(i) {
		if b := x.bucket(i); b.passed() != math.MaxUint8 {
			b.tags -= onePass
		}
	}
}

// ghosts returns the ghosts among which a key's would be. The index must not be empty.
func (x *index) ghosts(h hash) *ghosts { return &x.bucket(x.home(h)).ghosts }

func (x *index) full() bool     { return uintptr(x.count) >= x.buckets.Load()*maxLoad }
func (x *index) oversize() bool { return uintptr(x.count) < x.buckets.Load()*maxLoad/4 }

// moveTo rebuilds the index in the run to, and returns the run that it had. The
// new run is either apart from the old one, or about its first half. It forgets
// the ghosts.
func (x *index) moveTo(to pool.Run) (old pool.Run) {
	old = x.run()
	refs := x.pack()
	x.reset(to)
	for len(refs) > 0 {
		batch := refs[:min(len(refs), batchSize)]
		refs = refs[len(batch):]
		for _, r := range batch {
			prefetch.Range(uintptr(r.entry()), 0)
		}
		for _, r := range batch {
			x.insert(hashOf(x.seed, r.entry().key()), r)
		}
	}
	return old
}

// pack turns the table into a list of its refs, at the end of its own run. A
// bucket's refs are no larger than the bucket, so none is overwritten unread.
func (x *index) pack() []ref {
	if x.count == 0 {
		return nil
	}
	list := sliceAt[ref](x.start.Load(), x.run().Size/refSize)
	first := len(list)
	for i := x.buckets.Load(); i > 0; i-- {
		b := *x.bucket(i - 1)
		for set := b.occupied(); set != 0; set = set.rest() {
			first--
			list[first] = b.ref(set.first())
		}
	}
	return list[first:]
}

// reset makes the index an empty table in the run, which may be empty too.
func (x *index) reset(r pool.Run) {
	if r.Size > 0 {
		clear(sliceAt[byte](r.Start, r.Size))
	}
	x.start.Store(r.Start)
	x.buckets.Store(r.Size / bucketSize)
	x.count = 0
}
