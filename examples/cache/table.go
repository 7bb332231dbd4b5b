//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"bytes"
	"hash/maphash"

	"github.com/heapwright/heapwright/alloc"
)

// table is the cache in managed memory: a hash table with a fixed number of
// chains. The collector sees this struct and nothing else of it.
type table struct {
	a      alloc.Allocator
	seed   maphash.Seed
	chains []alloc.Ptr[entry]
}

type entry struct {
	next    alloc.Ptr[entry]
	hash    uint32 // saves a visit to the key of most other entries in a chain
	keySize uint32
	data    alloc.Slice[byte] // the key and then the value
}

func (e *entry) key() []byte   { return e.data.Get()[:e.keySize] }
func (e *entry) value() []byte { return e.data.Get()[e.keySize:] }

func newTable(a alloc.Allocator, entries int) (*table, error) {
	chains, err := alloc.MakeSlice[alloc.Ptr[entry]](a, entries, entries)
	if err != nil {
		return nil, err
	}
	return &table{a, maphash.MakeSeed(), chains}, nil
}

// find returns the link to key's entry, or the nil link at the end of its chain.
func (t *table) find(key []byte) (link *alloc.Ptr[entry], hash uint32) {
	sum := maphash.Bytes(t.seed, key)
	link, hash = &t.chains[sum%uint64(len(t.chains))], uint32(sum>>32)
	for e := link.Get(); e != nil; e = link.Get() {
		if e.hash == hash && bytes.Equal(e.key(), key) {
			break
		}
		link = &e.next
	}
	return link, hash
}

func (t *table) get(key, into []byte) ([]byte, bool) {
	link, _ := t.find(key)
	if link.IsNil() {
		return into, false
	}
	return append(into, link.Get().value()...), true
}

// set leaves the table as it was if memory runs out.
func (t *table) set(key, value []byte) error {
	data, err := alloc.MakeSlice[byte](t.a, 0, len(key)+len(value))
	if err != nil {
		return err
	}
	data = append(append(data, key...), value...) // It has the capacity, so it stays in place.

	link, hash := t.find(key)
	if link.IsNil() {
		e, err := alloc.New[entry](t.a)
		if err != nil {
			alloc.FreeSlice(t.a, data)
			return err
		}
		e.hash, e.keySize = hash, uint32(len(key))
		*link = alloc.PtrTo(e)
	}
	e := link.Get()
	alloc.FreeSlice(t.a, e.data.Get())
	e.data = alloc.SliceOf(data)
	return nil
}
