package pages

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const mib Count = 1 << 20 / Size

func newHeap(t *testing.T, capacity Count) *Heap {
	h, err := New(Config{Capacity: capacity.Bytes(), Limit: NoLimit, Adaptive: true})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, h.Close()) })
	return h
}

func mustAlloc(t *testing.T, h *Heap, n Count) Page {
	g, err := h.AllocSpan(n)
	require.NoError(t, err)
	return h.Page(g.Addr)
}

func free(h *Heap, p Page) { h.Pay(h.Free(p)) }

func check(h *Heap) error { return h.Check(func(Page) error { return nil }) }

func TestFreeMergesBothNeighbours(t *testing.T) {
	h := newHeap(t, step)
	a, b, c := mustAlloc(t, h, 3), mustAlloc(t, h, 4), mustAlloc(t, h, 5)
	h.Free(a)
	h.Free(c)
	_, ok := h.Recycle(12)
	assert.False(t, ok)
	h.Free(b)
	g, _ := h.Recycle(12)
	assert.Equal(t, h.Addr(a), g.Addr)
}

func TestARunMayStartInDirtyPagesAndEndInCleanOnes(t *testing.T) {
	h := newHeap(t, step)
	free(h, mustAlloc(t, h, step/2))
	g, err := h.AllocSpan(step)
	require.NoError(t, err)
	assert.Equal(t, Grant{Addr: h.Addr(0), Stale: (step / 2).Bytes()}, g)
	_, err = h.AllocSpan(1)
	assert.ErrorIs(t, err, errNoAddresses)
}

func TestRandomRunsNeverOverlapAndZeroMeansZero(t *testing.T) {
	h := newHeap(t, 256*mib)
	random := rand.New(rand.NewPCG(1, 1))
	mark := func(p Page) *byte { return (*byte)(h.Addr(p).Pointer()) }
	requireZero := func(g Grant, end Page) {
		for p := h.Page(g.Addr + Addr(g.Stale)); p < end; p++ {
			require.Zero(t, *mark(p))
		}
	}
	var runs [40]Run
	for i := range 3000 {
		id := random.IntN(len(runs))
		r, n := &runs[id], Count(1+random.IntN(100))
		for p := r.Start; p < r.End(); p++ {
			if *mark(p) != byte(id+1) {
				t.Fatalf("step %d: page %d has changed", i, p)
			}
		}
		if r.Length == 0 {
			align := uintptr(Size) << max(random.IntN(12)-6, 0)
			g, err := h.AllocBlock(n, align)
			require.NoError(t, err)
			require.Zero(t, uintptr(g.Addr)%align)
			*r = Run{h.Page(g.Addr), n}
			requireZero(g, r.End())
		} else if i%2 == 0 {
			free(h, r.Start)
			*r = Run{}
		} else if g, ok := h.Extend(r.Start, r.Length+n); ok {
			r.Length += n
			requireZero(g, r.End())
		}
		for p := r.Start; p < r.End(); p++ {
			*mark(p) = byte(id + 1)
		}
		if i%200 == 0 {
			h.Trim()
		}
		require.NoError(t, check(h))
	}
}

func TestTheAllowanceCoversALoopAndThenFallsBack(t *testing.T) {
	h := newHeap(t, 2048*mib)
	free(h, mustAlloc(t, h, 1024*mib))
	assert.LessOrEqual(t, h.dirty, baseFloor, "one block is no loop")
	for i := range 50 {
		free(h, mustAlloc(t, h, 1024*mib))
		require.GreaterOrEqual(t, h.dirty, 1024*mib, "turn %d", i)
		if i%7 == 0 {
			h.Age()
		}
	}
	h.Age()
	h.Age()
	assert.LessOrEqual(t, h.dirty, baseFloor)
	assert.NoError(t, check(h))
}

func TestOnlyPagesThatLieUnusedAgeAway(t *testing.T) {
	h := newHeap(t, 1024*mib)
	free(h, mustAlloc(t, h, 20*mib))
	for range 2 * shelfLife {
		free(h, mustAlloc(t, h, 5*mib))
		assert.True(t, h.Age())
	}
	assert.Equal(t, 5*mib, h.dirty)
	for i := 0; h.Age(); i++ {
		require.Less(t, i, 2*shelfLife)
	}
	assert.Zero(t, h.dirty)
}

func TestADebtFallsOnlyOnTheFreeThatCausedIt(t *testing.T) {
	h := newHeap(t, 1024*mib)
	small := mustAlloc(t, h, 16)
	debt := h.Free(mustAlloc(t, h, 512*mib))
	assert.Greater(t, debt, Debt(400*mib))
	assert.Zero(t, h.Free(small))
	h.Pay(debt)
	assert.LessOrEqual(t, h.dirty, baseFloor)
}

func TestHugePagesAreAskedForOnlyWhereTheHeapGrowsDensely(t *testing.T) {
	h := newHeap(t, 1024*mib)
	mustAlloc(t, h, 2*hugePage)
	assert.Zero(t, h.advice.ranges, "nobody wanted them")
	if h.huge = !h.onDemand; !h.huge {
		return
	}
	mustAlloc(t, h, 1)
	assert.Equal(t, 1, h.advice.ranges)
	mustAlloc(t, h, 1)
	_, err := h.AllocBlock(1, hugePage.Bytes())
	require.NoError(t, err)
	assert.Equal(t, 1, h.advice.ranges, "one page is in that huge page, and the other is far from any")
	free(h, mustAlloc(t, h, 1))
	h.Trim()
	assert.Zero(t, h.advice.ranges, "or the host would fill the hole")
}

func TestALargeHeapKeepsItsShare(t *testing.T) {
	h := newHeap(t, 1024*mib)
	mustAlloc(t, h, 640*mib)
	free(h, mustAlloc(t, h, 20*mib))
	assert.Equal(t, 20*mib, h.dirty)
	free(h, mustAlloc(t, h, 100*mib))
	assert.Equal(t, 20*mib*7/8, h.dirty)
}

func TestCheckFindsDamage(t *testing.T) {
	for want, damage := range map[string]func(h *Heap){
		"no valid run":      func(h *Heap) { h.record(0).length = 0 },
		"two ends disagree": func(h *Heap) { h.record(3).length = 1 },
		"not merged":        func(h *Heap) { h.list(Run{4, 4}, dirty) },
		"but counted":       func(h *Heap) { h.used++ },
		"list by age":       func(h *Heap) { h.ages.last = 4 },
		"bin 4 ":            func(h *Heap) { h.dirtyRuns.occupied[0] = 0 },
		"bins hold 0 of 1":  func(h *Heap) { h.dirtyRuns.remove(&h.Memory, Run{0, 4}) },
	} {
		h := newHeap(t, step)
		first := mustAlloc(t, h, 4)
		mustAlloc(t, h, 4)
		h.Free(first)
		require.NoError(t, check(h))
		damage(h)
		assert.ErrorContains(t, check(h), want)
	}
}

func TestAFullAddressSpaceIsSearchedToTheEnd(t *testing.T) {
	h := newHeap(t, step)
	// The two lengths share a bin, in which the shorter run comes first.
	long, _, short := mustAlloc(t, h, 207), mustAlloc(t, h, 1), mustAlloc(t, h, 200)
	mustAlloc(t, h, step-408)
	h.Free(long)
	h.Free(short)
	assert.Equal(t, long, mustAlloc(t, h, 207))
	assert.NoError(t, check(h))
}

func TestAMoveIntoDirtyPagesLeavesTheOldBlockCounted(t *testing.T) {
	h := newHeap(t, 256*mib)
	old, hole := mustAlloc(t, h, 2*mib), mustAlloc(t, h, 3*mib)
	free(h, hole)
	before := h.Usage().Footprint
	g, err := h.PrepareMove(2*mib, 3*mib, Size)
	require.NoError(t, err)
	assert.Equal(t, before, h.Usage().Footprint)
	h.Move(g, h.Addr(old), 1)
	assert.Equal(t, (3 * mib).Bytes(), h.Usage().Used)
	assert.NoError(t, check(h))
}

func TestPagesOnTheirWayOutDoNotExcuseAnotherFree(t *testing.T) {
	h := newHeap(t, 256*mib)
	h.keep.init(Config{})
	first, second := mustAlloc(t, h, mib), mustAlloc(t, h, mib)
	h.takeOldest(&purging{owed: Count(h.Free(first))}, mib)
	assert.Equal(t, Debt(mib), h.Free(second))
}

func TestAdviceForNeighboursCountsAsOneRange(t *testing.T) {
	h, err := New(Config{Capacity: 1 << 30, Limit: NoLimit, HugePages: true})
	require.NoError(t, err)
	defer h.Close()
	if !h.huge {
		t.Skip("the host has no huge pages")
	}
	for range 4 * maxAdvice {
		_, err := h.AllocBlock(hugePage/2, Size)
		require.NoError(t, err)
	}
	assert.Equal(t, 1, h.advice.ranges)
	assert.GreaterOrEqual(t, h.advice.last.len(), (2*maxAdvice-1)*hugePage.Bytes())
}
