package offheap_test

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/offheap"
)

// stripe gives every 4 KiB of a block its own first word.
func stripe(p unsafe.Pointer, size uintptr) {
	for i := uintptr(0); i+8 <= size; i += 4 * kib {
		*(*uintptr)(unsafe.Add(p, i)) = ^i
	}
}

func isStriped(p unsafe.Pointer, size uintptr) bool {
	for i := uintptr(0); i+8 <= size; i += 4 * kib {
		if *(*uintptr)(unsafe.Add(p, i)) != ^i {
			return false
		}
	}
	return true
}

// hemmedIn returns a striped block that cannot grow in place.
func hemmedIn(t *testing.T, a handle, size uintptr) unsafe.Pointer {
	p := mustAlloc(t, a, size)
	stripe(p, size)
	mustAlloc(t, a, 128*kib)
	return p
}

func TestAHugeBlockIsNeverInMemoryTwice(t *testing.T) {
	eachHandle(t, func(t *testing.T, h *offheap.Heap, a handle) {
		p := hemmedIn(t, a, 32*mib)
		q, err := a.Realloc(p, sized(32*mib), 34*mib)
		require.NoError(t, err)
		assert.NotEqual(t, p, q)
		assert.True(t, isStriped(q, 32*mib))
		assert.Less(t, h.Metrics().Peak, uintptr(42*mib))
		assert.GreaterOrEqual(t, h.Metrics().Released, uint64(32*mib))
	})
}

func TestABlockGrowsWheneverItsNewSizeFitsTheLimit(t *testing.T) {
	for _, limit := range []uintptr{2 * mib, 40 * mib} {
		eachHandle(t, func(t *testing.T, h *offheap.Heap, a handle) {
			old, size := limit/10*6, limit/100*88
			q, err := a.Realloc(hemmedIn(t, a, old), sized(old), size)
			require.NoError(t, err)
			assert.True(t, isStriped(q, old))
			assert.LessOrEqual(t, h.Metrics().Peak, limit)

			_, err = a.Realloc(q, sized(size), limit-8*kib)
			assert.ErrorIs(t, err, alloc.ErrOutOfMemory)
			assert.True(t, isStriped(q, old))
		}, offheap.WithLimit(limit))
	}
}

func TestAMoveSurvivesEachFailingHostCall(t *testing.T) {
	for n, fired := 1, true; fired; n += 1 + n/2 {
		h := newHeap(t)
		p := hemmedIn(t, h, 16*mib)
		failure := host.FailFrom(host.AnyCall, n)
		q, err := h.Realloc(p, sized(16*mib), 17*mib)
		fired = failure.Fired()
		failure.Stop()
		if err != nil {
			require.ErrorIs(t, err, alloc.ErrOutOfMemory)
			q = p
		}
		require.True(t, isStriped(q, 16*mib), "call %d", n)
		require.NoError(t, h.Check())
		require.NoError(t, h.Close())
	}
}

func TestBlocksThatGrowSideBySideAreSeldomMoved(t *testing.T) {
	for _, c := range []struct{ blocks, step, end uintptr }{{50, 8, 2 * kib}, {20, 100, 100 * kib}, {8, 4 * kib, 2 * mib}} {
		for _, knowsSize := range []bool{true, false} {
			l := newHeap(t).Local()
			blocks, copied := make([]unsafe.Pointer, c.blocks), uintptr(0)
			for size := uintptr(0); size < c.end; size += c.step {
				layout := sized(size)
				if !knowsSize {
					layout.Size = ^uintptr(0)
				}
				for i, p := range blocks {
					q, err := l.Realloc(p, layout, size+c.step)
					if err != nil {
						t.Fatal(err)
					}
					if blocks[i] = q; q != p {
						copied += size
					}
				}
				if copied > 13*(size+c.step)*c.blocks {
					t.Fatalf("%+v: %d bytes copied for each block of %d", c, copied/c.blocks, size)
				}
			}
		}
	}
}

// Each block is longer than any hole, and leaves a small one behind it.
func TestScatteredBlocksCannotUseUpTheAddresses(t *testing.T) {
	const limit = 16 * mib
	mappings, _ := host.Open()
	eachHandle(t, func(t *testing.T, h *offheap.Heap, a handle) {
		for range 200 {
			_, err := a.Alloc(alloc.Layout{Size: 8, Align: 2 * mib})
			require.NoError(t, err)
		}
		p := mustAlloc(t, a, 6*mib)
		require.True(t, h.IsOutlier(uintptr(p)))
		stripe(p, 6*mib)
		requireRefused(t, a, unsafe.Add(p, mib), 64, message(unsafe.Add(p, mib), inside))

		size := uintptr(6 * mib)
		for _, next := range []uintptr{7 * mib, 13 * mib, 3 * mib, 8 * mib} {
			var err error
			p, err = a.Realloc(p, sized(size), next)
			require.NoError(t, err)
			require.True(t, isStriped(p, min(size, next)))
			require.Equal(t, 200*8*kib+a.UsableSize(p), h.Stats().InUse)
			require.NoError(t, h.Check())
			size = next
			stripe(p, size)
		}
		_, err := a.Alloc(sized(8 * mib))
		assert.ErrorIs(t, err, alloc.ErrOutOfMemory)
		assert.LessOrEqual(t, h.Metrics().Peak, uintptr(limit))
		a.FreePointer(p)
		requireRefused(t, a, p, size, message(p, notLive))
		mustAlloc(t, a, 8*mib) // for Close to free
		mustAlloc(t, a, 64)
	}, offheap.WithLimit(limit))
	now, _ := host.Open()
	assert.Equal(t, mappings, now)
}

func TestAMistakeFoundDuringAMoveSparesTheBlockThatMoves(t *testing.T) {
	h := newHeap(t, offheap.WithHardening())
	l := h.Local()
	p := hemmedIn(t, l, 16*mib)
	stale := mustAlloc(t, l, 20*mib)
	l.FreePointer(stale)
	l.FreePointer(mustAlloc(t, l, 100*kib)) // which ends its wait
	*(*uint64)(stale) = 1

	q, err := l.Realloc(p, sized(16*mib), 17*mib)
	require.NoError(t, err)
	assert.True(t, isStriped(q, 16*mib))
	assert.PanicsWithValue(t, message(stale, overwritten), func() { l.Malloc(8) })
	l.FreePointer(q)
	assert.NoError(t, h.Check())
}
