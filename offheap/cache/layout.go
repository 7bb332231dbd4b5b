package cache

// This file lays entries and blocks out in memory. It has all of the package's
// unsafe code.

import (
	"unsafe"

	"github.com/heapwright/heapwright/offheap/cache/internal/pool"
)

func at[T any](address uintptr) *T { return (*T)(pool.Pointer(address)) }

func sliceAt[T any](address, n uintptr) []T { return unsafe.Slice(at[T](address), n) }

// stringOf returns a view of b, which must not change while that is in use.
func stringOf(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// entry is the address of a key and its value, or 0 for none.
//
//	┌────────┬──────────┬─────┬───────┬─────────┐
//	│ header │ deadline │ key │ value │ padding │
//	└────────┴──────────┴─────┴───────┴─────────┘
//	          if mortal                to 8 bytes
type entry uintptr

type entryHeader struct {
	keySize, valueSize uint16 // unless it is alone
	offset             offset
	freq               uint8 // reads that eviction has not yet spent
	flags              entryFlags
}

// offset is an entry's place in its block, in units of entryAlign.
type offset uint16

func (b block) offsetOf(e entry) offset { return offset((e - entry(b)) / entryAlign) }

type entryFlags uint8

const (
	dead   entryFlags = 1 << iota // the index no longer leads to it
	alone                         // it has its block to itself, and its sizes are there
	mortal                        // it has a deadline
)

const (
	entryAlign      = 8
	entryHeaderSize = unsafe.Sizeof(entryHeader{})
	deadlineSize    = unsafe.Sizeof(instant(0))
)

// entrySize returns the bytes that an entry takes for so many of key and value.
func entrySize(payload uintptr, hasDeadline bool) uintptr {
	if hasDeadline {
		payload += deadlineSize
	}
	return roundUp(entryHeaderSize+payload, entryAlign)
}

func (e entry) header() *entryHeader { return at[entryHeader](uintptr(e)) }
func (e entry) is(f entryFlags) bool { return e.header().flags&f != 0 }
func (e entry) block() block         { return block(e) - block(e.header().offset)*entryAlign }
func (e entry) size() uintptr        { return entrySize(e.payload(), e.is(mortal)) }

// sizes returns the lengths of the key and the value.
func (e entry) sizes() (key, value uintptr) {
	h := e.header()
	if h.flags&alone != 0 {
		b := at[blockHeader](uintptr(e) - blockHeaderSize)
		return b.keySize, b.valueSize
	}
	return uintptr(h.keySize), uintptr(h.valueSize)
}

func (e entry) payload() uintptr {
	key, value := e.sizes()
	return key + value
}

func (e entry) keyAddress() uintptr {
	if e.is(mortal) {
		return uintptr(e) + entryHeaderSize + deadlineSize
	}
	return uintptr(e) + entryHeaderSize
}

func (e entry) key() []byte {
	key, _ := e.sizes()
	return sliceAt[byte](e.keyAddress(), key)
}

func (e entry) value() []byte {
	key, value := e.sizes()
	return sliceAt[byte](e.keyAddress()+key, value)
}

func (e entry) keyAndValue() []byte { return sliceAt[byte](e.keyAddress(), e.payload()) }

func (e entry) deadline() instant {
	if e.is(mortal) {
		return *at[instant](uintptr(e) + entryHeaderSize)
	}
	return never
}

// format writes everything but the key and the value.
func (e entry) format(h entryHeader, deadline instant) {
	if deadline != never {
		h.flags |= mortal
		*at[instant](uintptr(e) + entryHeaderSize) = deadline
	}
	*e.header() = h
}

// moveTo copies the entry to a place that may overlap it.
func (e entry) moveTo(to entry, b block) {
	size := e.size()
	copy(sliceAt[byte](uintptr(to), size), sliceAt[byte](uintptr(e), size))
	to.header().offset = b.offsetOf(to)
}

// block is the address of a run of pages that holds entries of one shard, or 0
// for none. The directory lists their offsets, last first, so that eviction can
// ask for many entries at once, and need not read one to find the next.
//
//	┌────────┬───────┬───────┬───────┬╌╌╌╌╌╌╌╌╌╌┬───────────┐
//	│ header │ entry │ entry │ entry │ →      ← │ directory │
//	└────────┴───────┴───────┴───────┴╌╌╌╌╌╌╌╌╌╌┴───────────┘
type block uintptr

type blockHeader struct {
	size               uintptr
	keySize, valueSize uintptr // of an entry that is alone
	owner              uint16  // the shard

	// The queues' lock guards these.
	queue        queueID
	older, newer block
	stamp        volume  // the policy's clock when it was queued
	due          instant // when it is worth a search for expired entries
	heap         heapLinks

	// The owner's lock guards these.
	log       queueID // see properQueue
	open      bool    // it has not been filed since it was a log's head
	orphan    bool    // it is in no queue, and the last release frees it
	count     uint16  // entries, dead ones too; set when it is sealed
	borrowers int     // callbacks that are looking at it
	filled    uintptr // the entries' bytes; likewise set when it is sealed
	dead      uintptr // the bytes of dead entries

	borrowedIn uint64 // Cache.waits when it was last borrowed
}

const (
	blockHeaderSize = unsafe.Sizeof(blockHeader{})
	directorySlot   = unsafe.Sizeof(offset(0))
)

func newBlock(r pool.Run, owner uint16, log queueID) block {
	b := block(r.Start)
	*b.header() = blockHeader{size: r.Size, owner: owner, queue: unqueued, log: log, due: never}
	return b
}

// aloneSize returns the bytes that a block needs for one entry.
func aloneSize(entrySize uintptr) uintptr { return blockHeaderSize + entrySize + directorySlot }

// newLoneEntry makes a block of one entry, whose key and value are yet to be written.
func newLoneEntry(r pool.Run, keySize, valueSize uintptr, deadline instant) entry {
	b := newBlock(r, 0, smallQueue)
	h, e := b.header(), entry(r.Start+blockHeaderSize)
	h.keySize, h.valueSize = keySize, valueSize
	e.format(entryHeader{offset: b.offsetOf(e), flags: alone}, deadline)
	h.count, h.filled, h.due = 1, e.size(), deadline
	*b.directory(0) = b.offsetOf(e)
	return e
}

func (b block) header() *blockHeader { return at[blockHeader](uintptr(b)) }
func (b block) run() pool.Run        { return pool.Run{Start: uintptr(b), Size: b.header().size} }
func (b block) entry(i int) entry    { return entry(b) + entry(*b.directory(i))*entryAlign }

func (b block) directory(i int) *offset {
	return at[offset](uintptr(b) + b.header().size - uintptr(i+1)*directorySlot)
}

// trim cuts a sealed block down to a multiple of unit, if it has that much empty
// room, and returns what it cut off.
func (b block) trim(unit uintptr) pool.Run {
	h := b.header()
	directory := uintptr(h.count) * directorySlot
	size := roundUp(blockHeaderSize+h.filled+directory, unit)
	if size >= h.size {
		return pool.Run{}
	}
	copy(sliceAt[byte](uintptr(b)+size-directory, directory), sliceAt[byte](uintptr(b)+h.size-directory, directory))
	rest := pool.Run{Start: uintptr(b) + size, Size: h.size - size}
	h.size = size
	return rest
}

// head is the block at which a log grows. It repeats what the block's header
// could tell, so that an append need not load that.
type head struct {
	block block
	next  uint32 // the offset of the next entry
	end   uint32 // the offset of the directory
}

func newHead(b block) head { return head{b, uint32(blockHeaderSize), uint32(b.header().size)} }

func (h *head) fits(size uintptr) bool { return uintptr(h.next)+size+directorySlot <= uintptr(h.end) }

// append makes a place for an entry that fits.
func (h *head) append(size uintptr) entry {
	e := entry(h.block) + entry(h.next)
	h.end -= uint32(directorySlot)
	*at[offset](uintptr(h.block) + uintptr(h.end)) = h.block.offsetOf(e)
	h.next += uint32(size)
	return e
}

// seal completes the block's header, and leaves the log with no head.
func (h *head) seal() {
	b := h.block.header()
	b.count = uint16((b.size - uintptr(h.end)) / directorySlot)
	b.filled = uintptr(h.next) - blockHeaderSize
	*h = head{}
}

const (
	bucketSize = unsafe.Sizeof(bucket{})
	refSize    = unsafe.Sizeof(ref(0))
)

func roundUp(n, powerOfTwo uintptr) uintptr { return (n + powerOfTwo - 1) &^ (powerOfTwo - 1) }
