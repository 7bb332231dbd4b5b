// Package guard makes the checks that cost too much to be the default, and
// names the mistakes that a heap can find.
//
// A guard that is marking, as under the race detector, keeps a mark for each
// block apart from the block, and so knows exactly which are live. A hardened
// one also writes a key to the start of each freed block, and checks the key
// before those bytes are used again, for that block or for any other.
//
// Fast paths call the methods for one block, which therefore opt out of the race
// detector: see package freestack.
package guard

import (
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
	"unsafe"

	"github.com/heapwright/heapwright/internal/race"
	"github.com/heapwright/heapwright/offheap/internal/pages"
)

// Guard is a small value that never changes. The zero value checks nothing.
type Guard struct {
	Marking, Hardened bool

	memory pages.Memory
	secret uint64
}

// New returns a marking guard for a page heap that has marks.
func New(m pages.Memory, hardened bool) Guard {
	return Guard{Marking: true, Hardened: hardened, memory: m, secret: rand.Uint64()}
}

// A mark is unused, or a state and the place of its block among the mark's 16 bytes.
const (
	unused = 0
	live   = 1 * pages.MarkSpacing
	keyed  = 2 * pages.MarkSpacing
)

func liveMark(b pages.Addr) byte  { return live + byte(b%pages.MarkSpacing) }
func keyedMark(b pages.Addr) byte { return keyed + byte(b%pages.MarkSpacing) }

func (g *Guard) key(b pages.Addr) uint64 { return g.secret ^ uint64(b) }

func firstWord(b pages.Addr) *uint64 { return (*uint64)(b.Pointer()) }

// IsLive reports whether the block at b may be live.
//
//go:norace
func (g *Guard) IsLive(b pages.Addr) bool { return !g.Marking || *g.memory.Mark(b) == liveMark(b) }

// HandOut makes the free block at b live, if it is intact, and reports whether it was.
//
//go:norace
func (g *Guard) HandOut(b pages.Addr) bool {
	if !g.Marking {
		return true
	}
	return g.Unkey(b, g.memory.Mark(b))
}

// Unkey is HandOut for a marking guard, given the block's mark.
//
//go:norace
func (g *Guard) Unkey(b pages.Addr, mark *byte) bool {
	if *mark != unused {
		if *mark != keyedMark(b) || *firstWord(b) != g.key(b) {
			return false
		}
		*firstWord(b) = 0
	}
	*mark = liveMark(b)
	return true
}

// Condemn says why HandOut refused b, and makes b live, so that it is never
// handed out again.
func (g *Guard) Condemn(b pages.Addr) Misuse {
	if g.IsLive(b) {
		return Misuse{b, Raced}
	}
	*g.memory.Mark(b) = liveMark(b)
	return Misuse{b, Overwritten}
}

// TakeBack makes the block at b free, and reports whether it was live.
//
//go:norace
func (g *Guard) TakeBack(b pages.Addr) bool {
	if !g.Marking {
		return true
	}
	mark := g.memory.Mark(b)
	if *mark != liveMark(b) || race.Enabled && !unmarkOnce(mark) {
		return false
	}
	if g.Hardened {
		g.Key(b, mark)
	} else {
		*mark = unused
	}
	return true
}

// Key is TakeBack for a hardened guard, given the mark of a block that is live.
//
//go:norace
func (g *Guard) Key(b pages.Addr, mark *byte) { *firstWord(b), *mark = g.key(b), keyedMark(b) }

// unmarkOnce clears a live mark. Of two goroutines that try at once, one fails.
func unmarkOnce(mark *byte) bool {
	index := uintptr(unsafe.Pointer(mark)) % 4
	word, bit := (*uint32)(unsafe.Add(unsafe.Pointer(mark), -index)), uint32(live)<<(8*index)
	return atomic.AndUint32(word, ^bit)&bit != 0
}

// Reuse checks the keys in free pages that are about to be cut up anew, and
// clears their marks. It sets *bad if a key is damaged.
func (g *Guard) Reuse(run pages.Grant, bad *Misuse) {
	if !g.Hardened || run.Stale == 0 {
		return
	}
	const perWord = 8 // most marks are unused, so skip them a word at a time
	marks := g.memory.Marks(run.Addr, run.Stale)
	for w, word := range unsafe.Slice((*uint64)(unsafe.Pointer(&marks[0])), len(marks)/perWord) {
		for word != 0 {
			i := bits.TrailingZeros64(word) / 8
			mark := byte(word >> (8 * i))
			b := run.Addr + pages.Addr((w*perWord+i)*pages.MarkSpacing) + pages.Addr(mark%pages.MarkSpacing)
			if mark >= keyed && *firstWord(b) != g.key(b) {
				*bad = Misuse{b, Overwritten}
			}
			word &^= 0xff << (8 * i)
			marks[w*perWord+i] = unused
		}
	}
}
