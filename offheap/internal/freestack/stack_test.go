package freestack

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// ledger is a backend that makes up addresses, and knows which are out.
type ledger struct {
	t              *testing.T
	out            map[pages.Addr]sizeclass.Class
	last           pages.Addr
	claimed, calls int
	share          int
}

func newSet(t *testing.T, share int) (*Set, *ledger) {
	set, l := new(Set), &ledger{t: t, share: share, out: map[pages.Addr]sizeclass.Class{}}
	set.Init(l)
	return set, l
}

func (l *ledger) Take(k sizeclass.Class, into []pages.Addr) (int, error) {
	l.calls++
	for i := range into {
		l.last++
		into[i], l.out[l.last] = l.last, k
	}
	return len(into), nil
}

func (l *ledger) Give(k sizeclass.Class, blocks []pages.Addr) {
	l.calls++
	for _, b := range blocks {
		if l.out[b] != k {
			l.t.Fatalf("block %d is not out with class %d", b, k)
		}
		delete(l.out, b)
	}
	clear(blocks)
}

func (l *ledger) Claim(bytes int) { l.claimed += bytes }

func (l *ledger) Share() int { return l.share }

// swing takes n blocks of class k as an owner does, and frees them all.
func swing(set *Set, k sizeclass.Class, n int) {
	s, blocks := &set.Stacks[k], make([]pages.Addr, n)
	for i := range blocks {
		var ok bool
		if blocks[i], ok = s.Pop(); !ok {
			blocks[i], _ = set.Refill(k)
		}
	}
	for _, b := range blocks {
		if !s.Push(b) {
			set.Spill(set.Unpush(s))
		}
	}
}

func TestAStackGrowsToItsProgramsSwingsAndShrinksWhenDrained(t *testing.T) {
	set, l := newSet(t, 1<<20)
	k := sizeclass.For(64, 8)
	for range 6 {
		swing(set, k, 3000)
	}
	before := l.calls
	swing(set, k, 3000)
	assert.Equal(t, before, l.calls)
	swing(set, k, 20_000)
	assert.LessOrEqual(t, len(l.out), batchBlocks)
}

func TestASetStaysWithinItsShareAndLosesNoBlock(t *testing.T) {
	const share = 1 << 20
	set, l := newSet(t, share)
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 2000 {
		swing(set, sizeclass.First+sizeclass.Class(random.IntN(87)), random.IntN(300))
		require.LessOrEqual(t, l.claimed, share)
		if i%500 == 499 {
			Steal([]*Set{set}, func() {})
			require.Empty(t, l.out)
			require.Zero(t, l.claimed)
			set.Reset()
		}
	}
}

func TestASetWhoseShareFallsToNothingKeepsNothing(t *testing.T) {
	set, l := newSet(t, 1<<20)
	swing(set, sizeclass.First, 100)
	for l.share = 0; l.claimed > 0; {
		before := l.claimed
		set.Flush(0)
		require.Less(t, l.claimed, before)
	}
	for _, k := range []sizeclass.Class{sizeclass.First, sizeclass.First + 1} {
		swing(set, k, 1000)
		b, _ := set.Refill(k)
		set.Delay(k, b, nil)
	}
	assert.Empty(t, l.out)
	assert.Zero(t, l.claimed)
}

func TestADelayedBlockWaitsForLaterOnes(t *testing.T) {
	set, l := newSet(t, 1<<20)
	var blocks [1000]pages.Addr
	l.Take(sizeclass.First, blocks[:])
	for i, b := range blocks {
		set.Delay(sizeclass.First, b, nil)
		require.Contains(t, l.out, blocks[max(i-maxDelayed/2, 0)])
	}
	assert.LessOrEqual(t, len(l.out), maxDelayed)
	set.Flush(1)
	assert.Equal(t, blocks[999:], set.Blocks(sizeclass.First))
}

func TestADelayedBlockCanGoOnToAnotherSet(t *testing.T) {
	delayed, l := newSet(t, 1<<20)
	var next Set
	next.Init(l)
	var blocks [6]pages.Addr
	k := sizeclass.End - 1 // whose stacks are the smallest
	l.Take(k, blocks[:])
	for _, b := range blocks {
		delayed.Delay(k, b, &next)
	}
	assert.Equal(t, blocks[:2], next.Blocks(k))
	assert.Equal(t, blocks[2:], delayed.Blocks(k))
}

func TestAPushThatMeetsATheftIsNeitherLostNorFreedTwice(t *testing.T) {
	for _, thiefSeesIt := range []bool{true, false} {
		set, l := newSet(t, 1<<20)
		s := &set.Stacks[sizeclass.First]
		swing(set, sizeclass.First, 10)
		mine, _ := s.Pop()
		set.freeze()
		_, ok := s.Pop()
		assert.False(t, ok, "the thief may already count on that block")
		if !thiefSeesIt {
			set.measure()
		}
		assert.False(t, s.Push(mine))
		if thiefSeesIt {
			set.measure()
		}
		set.take()
		set.Reset()
		assert.Empty(t, l.out)
	}
}

func TestATheftMayFindAFailingPopHalfDone(t *testing.T) {
	set, l := newSet(t, 1<<20)
	swing(set, sizeclass.First, 10)
	for k := range set.Stacks { // all but one are empty
		set.Stacks[k].Top--
	}
	Steal([]*Set{set}, func() {})
	for k := range set.Stacks {
		set.Stacks[k].Top++
	}
	assert.Len(t, l.out, 1)
	set.Reset()
	assert.Empty(t, l.out)
}
