package offheap_test

import (
	"math/rand/v2"
	"runtime"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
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

// pauses counts how often something other than the collector has stopped the world.
func pauses() (n uint64) {
	sample := []metrics.Sample{{Name: "/sched/pauses/total/other:seconds"}}
	metrics.Read(sample)
	for _, count := range sample[0].Value.Float64Histogram().Counts {
		n += count
	}
	return n
}

// evictAndRetry has goroutines insert blocks, and free their oldest when refused.
func evictAndRetry(t *testing.T, h *offheap.Heap) {
	var workers sync.WaitGroup
	for id := range uint64(4) {
		workers.Go(func() {
			a, random := []handle{h.Local(), h}[id%2], rand.New(rand.NewPCG(8, id))
			var queue []unsafe.Pointer
			for range 20_000 {
				p, err := a.Alloc(sized(uintptr(64 + random.IntN(2000))))
				if err == nil {
					queue = append(queue, p)
				} else if len(queue) > 0 {
					a.FreePointer(queue[0])
					queue = queue[1:]
				}
			}
			freeAll(a, queue)
		})
	}
	workers.Wait()
	require.Greater(t, h.Metrics().Refusals, uint64(10_000))
	require.NoError(t, h.Check())
}

func TestNothingStopsTheWorld(t *testing.T) {
	if !host.Barrier() {
		t.Skip("the host has no barrier")
	}
	h, before := newHeap(t, offheap.WithLimit(4*mib)), pauses()
	evictAndRetry(t, h)
	h.Tidy()
	for range 5000 {
		l := h.Local()
		l.FreePointer(mustAlloc(t, l, 64))
	}
	h.Trim()
	h.FreePointer(mustAlloc(t, h, 64))
	idle(t, h)
	require.NoError(t, h.Close())
	assert.Equal(t, before, pauses())
}

func TestWithNoBarrierTheWorldSeldomStops(t *testing.T) {
	defer host.RefuseBarrier()()
	h, before := newHeap(t, offheap.WithLimit(4*mib)), pauses()
	evictAndRetry(t, h)
	assert.Less(t, pauses()-before, uint64(30))
}

func TestARepeatedRefusalCostsNoSystemCallAndNoGoMemory(t *testing.T) {
	eachHandle(t, func(t *testing.T, h *offheap.Heap, a handle) {
		blocks := exhaust(t, a, 64)
		before := host.Calls(host.AnyCall)
		assert.Zero(t, testing.AllocsPerRun(1000, func() {
			if _, err := a.Alloc(sized(64)); err == nil {
				t.Fatal("the heap is full")
			}
			a.FreePointer(blocks[7])
			blocks[7] = mustAlloc(t, a, 64)
		}))
		assert.LessOrEqual(t, host.Calls(host.AnyCall)-before, 2)
	}, offheap.WithLimit(mib))
}

func TestARefusedHandleSeesWhatAnotherFreesNext(t *testing.T) {
	h := newHeap(t, offheap.WithLimit(mib))
	first, second := h.Local(), h.Local()
	p := exhaust(t, first, 64)[9]
	for range 5000 { // long enough for a cache to resume
		require.Empty(t, exhaust(t, second, 64))
		first.FreePointer(p)
		require.Equal(t, p, mustAlloc(t, second, 64))
	}
}

func TestASmallerRequestTakesAFreeLargerBlock(t *testing.T) {
	eachHandle(t, func(t *testing.T, h *offheap.Heap, a handle) {
		// These two must share a span, or freeing one would free pages. Through a
		// Heap they would not, if the goroutine changed processors in between.
		unaligned := allocMany(t, h.Local(), 2, 104)
		blocks := exhaust(t, a, 1024)
		freeAll(a, []unsafe.Pointer{unaligned[1], blocks[50]})
		l := alloc.Layout{Size: 40, Align: 64}
		p, err := a.Alloc(l)
		require.NoError(t, err)
		assert.Equal(t, blocks[50], p)
		a.Free(p, l)
		assert.Equal(t, blocks[50], mustAlloc(t, a, 1024))
	}, offheap.WithLimit(4*mib))
}

func TestABlockWithPagesOfItsOwnCanGrowIntoAFreeSmallOne(t *testing.T) {
	h := newHeap(t, offheap.WithLimit(4*mib))
	l := h.Local()
	spare, p := allocMany(t, l, 2, 20*kib), mustAlloc(t, l, 128*kib)
	exhaust(t, l, 4*kib)
	p, err := l.Realloc(p, sized(128*kib), 4*kib) // with no small block to be had, it keeps a page
	require.NoError(t, err)
	exhaust(t, l, 4*kib)
	l.FreePointer(spare[1])
	p, err = l.Realloc(p, sized(4*kib), 20*kib)
	require.NoError(t, err)
	assert.Equal(t, spare[1], p)
}

// evictAtLimit fills the heap, and then evicts a block at each refusal.
func evictAtLimit(t *testing.T, h *offheap.Heap, a handle) []unsafe.Pointer {
	queue, before := exhaust(t, a, 256), h.Metrics().Refusals
	for range 500 {
		require.Empty(t, exhaust(t, a, 256))
		a.FreePointer(queue[0])
		queue = append(queue[1:], mustAlloc(t, a, 200))
	}
	require.EqualValues(t, 500, h.Metrics().Refusals-before)
	return queue
}

func TestAfterEvictingAllDayNoMemoryIsHidden(t *testing.T) {
	const limit = 8 * mib
	t.Run("from a handle that is not evicting", func(t *testing.T) {
		h := newHeap(t, offheap.WithLimit(limit))
		evicter := h.Local()
		p := evictAtLimit(t, h, evicter)[0]
		evicter.FreePointer(p)
		assert.Equal(t, p, mustAlloc(t, h.Local(), 100))
	})
	eachHandle(t, func(t *testing.T, h *offheap.Heap, a handle) {
		blocks := evictAtLimit(t, h, a)
		shuffle(blocks)
		freeAll(a, blocks)
		assert.Greater(t, len(exhaust(t, a, 32*kib)), limit/(32*kib)*95/100)
	}, offheap.WithLimit(limit))
}

func TestManyEvictingHandlesCannotHoldTheWholeHeap(t *testing.T) {
	h, random := newHeap(t, offheap.WithLimit(4*mib)), rand.New(rand.NewPCG(3, 3))
	locals := make([]*offheap.Local, 64)
	for i := range locals {
		locals[i] = h.Local()
	}
	var pool []unsafe.Pointer
	for i := range 60_000 {
		l, size := locals[i%len(locals)], sized(uintptr(1+random.IntN(64*kib>>random.IntN(10))))
		p, err := l.Alloc(size)
		for ; err != nil; p, err = l.Alloc(size) {
			require.NotEmpty(t, pool, "refused with nothing live")
			l.FreePointer(pool[0])
			pool = pool[1:]
		}
		pool = append(pool, p)
	}
}

func TestTheLimitReclaimsTheCacheOfAClosedLocal(t *testing.T) {
	h := newHeap(t, offheap.WithLimit(4*mib))
	other, l := h.Local(), h.Local()
	blocks := exhaust(t, l, 1024)
	h.Tidy()
	shuffle(blocks)
	freeAll(l, blocks)
	l.Close()
	mustAlloc(t, other, 3900*kib)
}

// whileCalling calls f in a loop on another goroutine, until work returns.
func whileCalling(f, work func()) {
	var done atomic.Bool
	var caller sync.WaitGroup
	caller.Go(func() {
		for !done.Load() {
			f()
			runtime.Gosched()
		}
	})
	defer caller.Wait()
	defer done.Store(true)
	work()
}

func TestTrimHidesNoFreeMemory(t *testing.T) {
	for _, size := range []uintptr{4 * kib, 64 * kib, 128 * kib} {
		eachHandle(t, func(t *testing.T, h *offheap.Heap, a handle) {
			freeAll(a, exhaust(t, a, size)[:8])
			whileCalling(h.Trim, func() {
				for range 20_000 {
					a.FreePointer(mustAlloc(t, a, size))
				}
			})
		}, offheap.WithLimit(4*mib))
	}
}

// The free memory is one span, which keeps ending and beginning again.
func TestASpanInTransitHidesNoFreeMemory(t *testing.T) {
	h := newHeap(t, offheap.WithLimit(2*mib))
	blocks := exhaust(t, h.Local(), 1024)
	freeAll(h, blocks[:64])
	first, second := h.Local(), h.Local()
	whileCalling(func() { takeAndFree(t, first) }, func() { takeAndFree(t, second) })
}

func takeAndFree(t *testing.T, l *offheap.Local) {
	for i := 0; i < 50_000 && !t.Failed(); i++ {
		p, err := l.Alloc(sized(1024))
		if err != nil {
			t.Error(err)
		}
		l.FreePointer(p)
		if i%1000 == 0 { // a refusal keeps the cache inactive
			l.Alloc(sized(mib))
		}
	}
}

func TestAMoveAtTheLimitLeavesARivalNoRoomThatItNeeds(t *testing.T) {
	const limit = 32 * mib
	for range 3 {
		h := newHeap(t, offheap.WithLimit(limit))
		p := hemmedIn(t, h, 24*mib)
		ballast := exhaust(t, h, 128*kib)
		freeAll(h, ballast[len(ballast)-12:])
		rival := func() {
			if h.Metrics().Released > 2*mib { // the move has begun
				h.Alloc(sized(72 * kib))
			}
		}
		whileCalling(rival, func() {
			q, err := h.Realloc(p, sized(24*mib), 25*mib)
			require.NoError(t, err)
			assert.True(t, isStriped(q, 24*mib))
		})
		assert.LessOrEqual(t, h.Metrics().Peak, uintptr(limit))
	}
}

func TestNewPaysForTheFirstBarrier(t *testing.T) {
	before := host.Calls(host.CallBarrier)
	newHeap(t)
	assert.Greater(t, host.Calls(host.CallBarrier), before)
}

func TestCloseWaitsForABarrierIfACallMayBeFreeing(t *testing.T) {
	h := newHeap(t)
	mustAlloc(t, h, 64)
	before := host.Calls(host.CallBarrier)
	require.NoError(t, h.Close())
	assert.Greater(t, host.Calls(host.CallBarrier), before)
}
