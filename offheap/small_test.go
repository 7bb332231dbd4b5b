package offheap_test

// The tests here hold ordinary programs to the memory that they need.

import (
	"math"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/internal/race"
	"github.com/heapwright/heapwright/offheap"
)

func TestSparseWritesToZeroedBlocksCostOnlyTheirPages(t *testing.T) {
	for _, c := range []struct {
		blocks      int
		size, align uintptr
	}{{250, mib, 8}, {2500, 64 * kib, 8}, {250, 8 * kib, 2 * mib}} {
		h, before := newHeap(t), resident(t)
		for range c.blocks {
			p, err := h.AllocZeroed(alloc.Layout{Size: c.size, Align: c.align})
			require.NoError(t, err)
			fill(p, 4*kib, 1)
		}
		assert.Less(t, resident(t)-before, c.blocks*3*int(host.PageSize())+8*mib, "%+v", c)
		require.NoError(t, h.Close())
	}
}

func TestAVastZeroedBlockIsClearedByTheHost(t *testing.T) {
	h, before := newHeap(t), resident(t)
	for i := range 8 {
		p, err := h.AllocZeroed(sized(256 * mib))
		require.NoError(t, err)
		require.True(t, holds(p, 64*kib, 0))
		fill(unsafe.Add(p, i*4*kib), 1, 1)
		require.Less(t, resident(t)-before, 16*mib)
		h.FreePointer(p)
	}
}

func TestAVastZeroedBlockLeavesOtherRetainedPagesAlone(t *testing.T) {
	h := newHeap(t, offheap.WithRetain(256*mib))
	p := mustAlloc(t, h, 128*mib)
	fill(unsafe.Add(p, 31*mib), 2*mib, 1)
	h.FreePointer(p)
	p, err := h.AllocZeroed(sized(32*mib + 5))
	require.NoError(t, err)
	assert.True(t, holds(unsafe.Add(p, 31*mib), mib+5, 0))
	assert.Greater(t, h.Metrics().Retained, uintptr(95*mib))
}

func TestHugePagesKeepBlocksAndTheLimit(t *testing.T) {
	const limit = 32 * mib
	h, before := newHeap(t, offheap.WithHugePages(), offheap.WithLimit(limit)), resident(t)
	var kept []unsafe.Pointer
	for range 3 {
		for _, p := range exhaust(t, h, mib) {
			fill(p, mib, 0xA5)
			q, err := h.Realloc(p, sized(mib), 72*kib)
			require.NoError(t, err)
			kept = append(kept, q)
		}
		h.Trim()
		assert.Less(t, resident(t)-before, int(h.Stats().Footprint)+8*mib)
	}
	for _, p := range kept {
		require.True(t, holds(p, 72*kib, 0xA5))
	}
}

// Linux frees a part of a huge page only under pressure, unless it is split first.
func TestAHugePageIsSplitBeforeAPartOfItIsReleased(t *testing.T) {
	if host.HugePageSize() != 2*mib {
		t.Skip("the host has no huge pages of 2 MiB")
	}
	h := newHeap(t, offheap.WithHugePages())
	var blocks []unsafe.Pointer
	for range 8 {
		blocks = append(blocks, mustAlloc(t, h, mib))
	}
	h.Trim()
	for _, p := range blocks {
		_, err := h.Realloc(p, sized(mib), 72*kib)
		require.NoError(t, err)
	}
	before := host.Calls(host.CallAdvise)
	h.Trim()
	assert.GreaterOrEqual(t, int(host.Calls(host.CallAdvise)-before), len(blocks))
}

func TestManyLocalsShareOneBudget(t *testing.T) {
	h, locals := newHeap(t), make([]*offheap.Local, 256)
	for _, size := range []uintptr{4 * mib, 40 * kib, 3000} {
		for i := range locals {
			if locals[i] == nil {
				locals[i] = h.Local()
			}
			var blocks []unsafe.Pointer
			for total := uintptr(0); total < 4*mib; total += size {
				blocks = append(blocks, mustAlloc(t, locals[i], size+total/mib*size/4))
			}
			freeAll(locals[i], blocks)
		}
	}
	if max(runtime.NumCPU(), runtime.GOMAXPROCS(0)) <= 64 {
		assert.LessOrEqual(t, h.Metrics().Peak, uintptr(96*mib))
	}
	assert.NoError(t, h.Check())
}

func TestManyBusyLocalsNeedNoThief(t *testing.T) {
	h, locals := newHeap(t), make([]*offheap.Local, 64)
	for i := range locals {
		locals[i] = h.Local()
	}
	before, start := host.Calls(host.CallBarrier), time.Now()
	for round := range 10 * len(locals) {
		var blocks [200]unsafe.Pointer
		for i := range blocks {
			blocks[i] = mustAlloc(t, locals[round%len(locals)], uintptr(1+i*160))
		}
		freeAll(locals[round%len(locals)], blocks[:])
	}
	timerMayMake := 2 + int(time.Since(start).Seconds())
	assert.LessOrEqual(t, int(host.Calls(host.CallBarrier)-before), timerMayMake)
}

func TestManyProcessorsKeepLittleBesideWhatIsLive(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(64))
	h := newHeap(t)
	var workers sync.WaitGroup
	for id := range uint64(256) {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(id, 1))
			var held [4]unsafe.Pointer
			for i := range 400 {
				h.FreePointer(held[i%4])
				held[i%4] = mustAlloc(t, h, uintptr(16*math.Pow(125_000, random.Float64())))
				runtime.Gosched()
			}
			freeAll(h, held[:])
		})
	}
	workers.Wait()
	assert.LessOrEqual(t, h.Metrics().Peak, uintptr(400*mib), "about 175 MiB are live")
}

func TestBlocksThatGrowOnceGetNoHeadroom(t *testing.T) {
	for _, c := range []struct{ blocks, from, to uintptr }{{50, mib, mib + 8*kib}, {20_000, 1900, 2000}} {
		eachHandle(t, func(t *testing.T, _ *offheap.Heap, a handle) {
			blocks := make([]unsafe.Pointer, c.blocks)
			for i := range blocks {
				blocks[i] = mustAlloc(t, a, c.from)
			}
			for _, p := range blocks {
				q, err := a.Realloc(p, sized(c.from), c.to)
				require.NoError(t, err)
				require.Less(t, a.UsableSize(q), c.to/100*103)
			}
		}, offheap.WithLimit(c.blocks*c.to/100*106))
	}
}

func TestALocalTakesOverTheCacheOfAClosedOne(t *testing.T) {
	if race.Enabled {
		t.Skip("sync.Pool drops items at random under -race")
	}
	onOneProcessor(t)
	h, blocks := newHeap(t), make([]unsafe.Pointer, 200)
	request := func() {
		l := h.Local()
		defer l.Close()
		for i := range blocks {
			blocks[i], _ = l.Alloc(sized(48))
		}
		for _, p := range blocks {
			l.Free(p, sized(48))
		}
	}
	for range 5 {
		request()
	}
	assert.Zero(t, testing.AllocsPerRun(100, request))
	empty := newHeap(t).Stats().Footprint
	for _, giveBack := range []func(){h.Trim, func() { idle(t, h) }} {
		request()
		require.Greater(t, h.Stats().Footprint, empty+8*kib)
		giveBack()
		assert.Zero(t, h.Metrics().Retained)
	}
}
