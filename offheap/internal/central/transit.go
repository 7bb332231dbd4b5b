package central

import (
	"runtime"
	"sync/atomic"
)

// Transits counts the moves of free memory between the caches, the spans and
// the page heap. A search for a block looks in one place after another, and may
// miss memory that moves meanwhile. So its failure proves that the heap is full
// only if no transit overlapped it.
type Transits struct{ counts atomic.Uint64 }

// Moment is the number of transits begun, in its high half, and of those under way.
type Moment uint64

// Begin starts a transit.
func (t *Transits) Begin() { t.counts.Add(1<<32 + 1) }

// End ends one.
func (t *Transits) End() { t.counts.Add(^uint64(0)) }

// Now returns the present moment.
func (t *Transits) Now() Moment { return Moment(t.counts.Load()) }

// NoneSince reports whether no transit has been under way since m. If some were
// at m, it first waits for a change, so that another search is worth making.
func (t *Transits) NoneSince(m Moment) bool {
	for uint32(m) != 0 && t.Now() == m {
		runtime.Gosched()
	}
	return t.Now() == m
}
