package offheap_test

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/offheap"
)

// Each goroutine has one live block at most, so every request fits. But each
// cache alone would fill the heap, so they keep taking memory from each other.
func TestReclaimedMemoryGoesToTheRequestThatNeededIt(t *testing.T) {
	const goroutines, longestSpan = 4, 128 * kib
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(goroutines))
	h := newHeap(t, offheap.WithLimit((goroutines+2)*longestSpan+8*host.PageSize()))
	var workers sync.WaitGroup
	for id := range uint64(goroutines) {
		workers.Go(func() {
			l, random := h.Local(), rand.New(rand.NewPCG(7, id))
			defer l.Close()
			for i := 0; i < 3000 && !t.Failed(); i++ {
				a := []handle{l, h}[id%2]
				p, err := a.Alloc(sized(uintptr(8*kib + random.IntN(56*kib))))
				assert.NoError(t, err)
				a.FreePointer(p)
				runtime.Gosched()
			}
		})
	}
	workers.Wait()
	assert.NoError(t, h.Check())
}

func TestABlockGrowsInPlaceOverCachedMemory(t *testing.T) {
	eachHandle(t, func(t *testing.T, h *offheap.Heap, a handle) {
		p := allocMany(t, a, 1, 9*mib)[0]
		idle := h.Local()
		defer idle.Close()
		idle.FreePointer(mustAlloc(t, idle, 64)) // its span lies right behind p

		q, err := a.ReallocPointer(p, 15*mib)
		require.NoError(t, err)
		assert.Equal(t, p, q)
		assert.True(t, holds(q, 9*mib, 0xA5))

		_, err = a.ReallocPointer(p, 16*mib-8*kib)
		assert.Error(t, err, "the records count too")
		assert.LessOrEqual(t, h.Stats().Footprint, uintptr(16*mib))
	}, offheap.WithLimit(16*mib))
}

func TestShrinkingAtTheLimitKeepsOnlyThePagesNeeded(t *testing.T) {
	eachHandle(t, func(t *testing.T, _ *offheap.Heap, a handle) {
		p := mustAlloc(t, a, 128*kib)
		exhaust(t, a, 16)
		q, err := a.ReallocPointer(p, 100)
		require.NoError(t, err)
		assert.EqualValues(t, 8*kib, a.UsableSize(q))
	}, offheap.WithLimit(mib))
}

func TestTheLargestBlockLeavesRoomForItsRecordsUnderTheLimit(t *testing.T) {
	const limit = 16 * mib
	h := newHeap(t, offheap.WithLimit(limit))
	for size := uintptr(limit); h.Stats().Blocks == 0; size -= 8 * kib {
		require.Greater(t, size, uintptr(15*mib))
		h.Alloc(sized(size))
	}
	assert.LessOrEqual(t, h.Stats().Footprint, uintptr(limit))
}
