package offheap_test

import (
	"math/rand/v2"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/internal/janitor"
	"github.com/heapwright/heapwright/offheap"
)

// idle lets periods pass until the heap has nothing more to do.
func idle(t *testing.T, h *offheap.Heap) {
	t.Helper()
	for waited := janitor.Period; h.Tidy(); waited += janitor.Period {
		require.Less(t, waited, 13*time.Second)
	}
}

func shuffle(blocks []unsafe.Pointer) {
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(blocks), func(i, j int) { blocks[i], blocks[j] = blocks[j], blocks[i] })
}

func TestAFreedBurstGoesBackFromIdleHandles(t *testing.T) {
	h := newHeap(t)
	empty := h.Stats().Footprint
	handles := []handle{h}
	for range 8 {
		handles = append(handles, h.Local())
	}
	for _, a := range handles {
		var blocks []unsafe.Pointer
		for size := uintptr(32); size < mib; size *= 3 {
			for range mib / size {
				blocks = append(blocks, mustAlloc(t, a, size))
			}
		}
		shuffle(blocks)
		freeAll(a, blocks)
	}
	require.Greater(t, h.Stats().Footprint, uintptr(16*mib))
	idle(t, h)
	assert.Less(t, h.Stats().Footprint, empty+64*kib+4*host.PageSize())
	for _, a := range handles {
		a.FreePointer(mustAlloc(t, a, 32))
	}
	assert.NoError(t, h.Check())
}

func TestABusyLoopMakesNoSystemCallsAndKeepsOnlyWhatItUses(t *testing.T) {
	eachHandle(t, func(t *testing.T, h *offheap.Heap, a handle) {
		onOneProcessor(t)
		blocks := allocMany(t, a, 20_000, 512)
		shuffle(blocks)
		freeAll(a, blocks)
		period := func() {
			for range 10 {
				freeAll(a, []unsafe.Pointer{mustAlloc(t, a, 64), mustAlloc(t, a, 200*kib)})
			}
			h.Tidy()
		}
		for range 8 {
			period()
		}
		assert.Less(t, h.Stats().Footprint, uintptr(mib))
		before := host.Calls(host.AnyCall)
		for range 8 {
			period()
		}
		assert.LessOrEqual(t, host.Calls(host.AnyCall)-before, 2, "only the real janitor may have cut in")
	})
}

func TestWithRetainKeepsItsPagesWhileIdle(t *testing.T) {
	h := newHeap(t, offheap.WithRetain(32*mib))
	h.FreePointer(mustAlloc(t, h, 20*mib))
	idle(t, h)
	assert.EqualValues(t, 20*mib, h.Metrics().Retained)
}

func TestARangeThatTheHostRefusesDoesNotKeepTheOthers(t *testing.T) {
	h := newHeap(t)
	blocks := allocMany(t, h, 8, 4*mib)
	unlock, err := host.LockPage(unsafe.Add(blocks[3], mib))
	if err != nil || emulated() {
		t.Skip("cannot lock a page")
	}
	defer unlock()
	freeAll(h, blocks)
	h.Trim()
	assert.Less(t, h.Stats().Footprint, uintptr(mib))
	idle(t, h)
	p, err := h.AllocZeroed(sized(32 * mib))
	require.NoError(t, err)
	assert.True(t, holds(p, 32*mib, 0))
	assert.NoError(t, h.Check())
}

func TestALightlyUsedLocalTakesAFewKiB(t *testing.T) {
	h := newHeap(t)
	goBytes := func() int {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	before, locals := goBytes(), make([]*offheap.Local, 1000)
	for i := range locals {
		locals[i] = h.Local()
		for _, size := range []uintptr{16, 64, 200, 1000} {
			freeAll(locals[i], allocMany(t, locals[i], 3, size))
		}
	}
	idle(t, h)
	assert.Less(t, (goBytes()-before+int(h.Stats().Footprint))/len(locals), 6*kib)
	runtime.KeepAlive(locals)
}

func TestHeapsWorkInAndAroundABubble(t *testing.T) {
	burst := func(h *offheap.Heap) {
		l := h.Local() // and dropped
		l.FreePointer(mustAlloc(t, l, 100*mib))
		freeAll(l, allocMany(t, l, 100, 64))
	}
	outside := newHeap(t)
	var made *offheap.Heap
	synctest.Test(t, func(t *testing.T) {
		var err error
		made, err = offheap.New()
		require.NoError(t, err)
		for _, h := range []*offheap.Heap{made, outside} {
			burst(h)
			time.Sleep(time.Minute)
			synctest.Wait()
			h.Trim()
			burst(h)
		}
	})
	runtime.GC()
	burst(made)
	made.Trim()
	assert.Less(t, made.Stats().Footprint, uintptr(mib))
	assert.NoError(t, made.Close())
}

func TestABusyHardenedHandleLetsGoOfALargeBlock(t *testing.T) {
	h := newHeap(t, offheap.WithHardening())
	l := h.Local()
	l.FreePointer(mustAlloc(t, l, 40*mib))
	for range 8 {
		l.FreePointer(mustAlloc(t, l, 64))
		h.Tidy()
	}
	assert.Less(t, h.Stats().Footprint, uintptr(mib))
}
