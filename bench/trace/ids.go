package trace

import (
	"math/bits"
	"math/rand/v2"
)

// idTable finds the slot of a file's id. It is a hash table with linear
// probing that stores each id once, by slot: with millions of live blocks a Go
// map would take more memory than the trace.
type idTable struct {
	ids     paged[uint64]
	buckets []uint32 // slot+1, or 0 if empty; a power of two of them, at most 2/3 used
	len     int
	seed    uint64 // random, so that no choice of ids makes probing slow
}

func newIDTable() *idTable {
	return &idTable{buckets: make([]uint32, 64), seed: rand.Uint64()}
}

func (t *idTable) wrap(i int) int     { return i & (len(t.buckets) - 1) }
func (t *idTable) id(e uint32) uint64 { return *t.ids.at(int(e - 1)) }

// home returns the first bucket to try for id.
func (t *idTable) home(id uint64) int {
	const odd = 0x9e3779b97f4a7c15
	high, low := bits.Mul64(id^t.seed, odd)
	high, low = bits.Mul64(high^low, odd)
	return t.wrap(int(high ^ low))
}

// probe returns the bucket that holds id, or the empty one where it belongs.
func (t *idTable) probe(id uint64) int {
	i := t.home(id)
	for t.buckets[i] != 0 && t.id(t.buckets[i]) != id {
		i = t.wrap(i + 1)
	}
	return i
}

func (t *idTable) find(id uint64) (slot int, ok bool) {
	e := t.buckets[t.probe(id)]
	return int(e) - 1, e != 0
}

// insert adds an id that is absent.
func (t *idTable) insert(id uint64, slot int) {
	if t.len++; t.len > len(t.buckets)/3*2 {
		// Slots are dense, so a table at its fullest yet has every slot up to
		// this one, and they can be visited in the order of memory.
		t.buckets = make([]uint32, 2*len(t.buckets))
		for s := range slot {
			t.put(s)
		}
	}
	*t.ids.at(slot) = id
	t.put(slot)
}

func (t *idTable) put(slot int) {
	i := t.home(*t.ids.at(slot))
	for t.buckets[i] != 0 {
		i = t.wrap(i + 1)
	}
	t.buckets[i] = uint32(slot + 1)
}

// remove deletes id if it is present, and returns its slot. It moves later
// entries back, so that no probe meets a gap before its entry.
func (t *idTable) remove(id uint64) (slot int, ok bool) {
	gap := t.probe(id)
	if t.buckets[gap] == 0 {
		return 0, false
	}
	slot = int(t.buckets[gap] - 1)
	for i := t.wrap(gap + 1); t.buckets[i] != 0; i = t.wrap(i + 1) {
		if home := t.home(t.id(t.buckets[i])); t.wrap(i-home) >= t.wrap(i-gap) {
			t.buckets[gap], gap = t.buckets[i], i
		}
	}
	t.buckets[gap] = 0
	t.len--
	return slot, true
}

// idSet is a set of ids, as compact as an idTable.
type idSet struct {
	table  *idTable
	vacant []uint32
}

func newIDSet() *idSet { return &idSet{table: newIDTable()} }

// add adds an id that is absent.
func (s *idSet) add(id uint64) {
	slot := s.table.len
	if last := len(s.vacant) - 1; last >= 0 {
		slot, s.vacant = int(s.vacant[last]), s.vacant[:last]
	}
	s.table.insert(id, slot)
}

// remove deletes id, and reports whether it was present.
func (s *idSet) remove(id uint64) bool {
	if s.table.len == 0 {
		return false
	}
	slot, ok := s.table.remove(id)
	if ok {
		s.vacant = append(s.vacant, uint32(slot))
	}
	return ok
}
