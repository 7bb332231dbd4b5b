package pages

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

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
	p, _, err := h.Alloc(n, Size)
	require.NoError(t, err)
	return p
}

func check(h *Heap) error { return h.Check(func(Page) error { return nil }) }

func TestFreeMergesBothNeighbours(t *testing.T) {
	h := newHeap(t, step)
	a, b, c := mustAlloc(t, h, 3), mustAlloc(t, h, 4), mustAlloc(t, h, 5)
	h.Free(a)
	h.Free(c)
	assert.Equal(t, None, h.Recycle(12))
	h.Free(b)
	assert.Equal(t, a, h.Recycle(12))
}

func TestDirtyAndCleanRunsJoinWhenNothingElseFits(t *testing.T) {
	h := newHeap(t, step)
	h.Free(mustAlloc(t, h, step/2))
	p, zero, err := h.Alloc(step, Size)
	require.NoError(t, err)
	assert.Equal(t, Page(0), p)
	assert.True(t, zero)
	_, _, err = h.Alloc(1, Size)
	assert.ErrorContains(t, err, "no room in 4194304 bytes of address space")
}

func TestRandomRunsNeverOverlapAndZeroMeansZero(t *testing.T) {
	h := newHeap(t, 64*mib)
	random := rand.New(rand.NewPCG(1, 1))
	mark := func(p Page) *byte { return (*byte)(h.Pointer(p.Bytes())) }
	var runs [40]run
	for i := range 3000 {
		id := random.IntN(len(runs))
		r, n := &runs[id], Count(1+random.IntN(100))
		for p := r.start; p < r.end(); p++ {
			if *mark(p) != byte(id+1) {
				t.Fatalf("step %d: page %d has changed", i, p)
			}
		}
		switch {
		case r.length == 0:
			align := uintptr(Size) << random.IntN(6)
			p, zero, err := h.Alloc(n, align)
			require.NoError(t, err)
			require.Zero(t, uintptr(h.Pointer(p.Bytes()))%align)
			require.False(t, zero && *mark(p)|*mark(p + n - 1) != 0)
			*r = run{p, n}
		case i%2 == 0:
			h.Free(r.start)
			*r = run{}
		case h.Resize(r.start, n):
			r.length = n
		}
		for p := r.start; p < r.end(); p++ {
			*mark(p) = byte(id + 1)
		}
		if i%200 == 0 {
			h.Trim()
		}
		require.NoError(t, check(h))
	}
}

func TestTheAllowanceCoversALoopAndThenFallsBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHeap(t, 8192*mib)
		dirty := func() Count {
			h.mu.Lock()
			defer h.mu.Unlock()
			return h.dirty
		}
		h.Free(mustAlloc(t, h, 1024*mib))
		assert.LessOrEqual(t, dirty(), baseFloor, "one block is no loop")

		for i := range 50 {
			time.Sleep(memory / 7)
			h.Free(mustAlloc(t, h, 1024*mib))
			require.GreaterOrEqual(t, dirty(), 1024*mib, "turn %d", i)
		}
		time.Sleep(2*memory + time.Millisecond)
		assert.LessOrEqual(t, dirty(), baseFloor)
		assert.NoError(t, check(h))
	})
}

func TestALargeHeapKeepsASixteenth(t *testing.T) {
	h := newHeap(t, 1024*mib)
	mustAlloc(t, h, 320*mib)
	h.Free(mustAlloc(t, h, 20*mib))
	assert.Equal(t, 20*mib, h.dirty)
	h.Free(mustAlloc(t, h, 100*mib))
	assert.Equal(t, 20*mib*7/8, h.dirty)
}

func TestCheckFindsDamage(t *testing.T) {
	for want, damage := range map[string]func(h *Heap){
		"no valid run":      func(h *Heap) { h.record(0).length = 0 },
		"two ends disagree": func(h *Heap) { h.record(3).length = 1 },
		"not merged":        func(h *Heap) { h.list(run{4, 4}, dirty) },
		"but counted":       func(h *Heap) { h.used++ },
		"list by age":       func(h *Heap) { h.ages.last = 4 },
		"bin 4 ":            func(h *Heap) { h.dirtyRuns.occupied[0] = 0 },
		"bins hold 0 of 1":  func(h *Heap) { h.dirtyRuns.remove(&h.Memory, run{0, 4}) },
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
