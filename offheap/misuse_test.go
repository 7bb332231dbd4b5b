package offheap_test

import (
	"fmt"
	"runtime"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/internal/race"
	"github.com/heapwright/heapwright/internal/race/racetest"
	"github.com/heapwright/heapwright/offheap"
)

const (
	notLive     = "is not a live block of this heap: it is already free, or was never allocated"
	inside      = "is not the start of a block"
	overwritten = "was written to after it was freed"
)

var everyKindOfSize = []uintptr{1, 16, 24, 100, 128, 1000, 5000, 40 * kib, 64 * kib, 100 * kib, 20 * mib}

func message(p unsafe.Pointer, problem string) string {
	return fmt.Sprintf("offheap: pointer %p %s", p, problem)
}

// requireRefused tries each way to free or resize p.
func requireRefused(t *testing.T, a handle, p unsafe.Pointer, size uintptr, message string) {
	t.Helper()
	require.PanicsWithValue(t, message, func() { a.Free(p, sized(size)) }, "%d bytes", size)
	require.PanicsWithValue(t, message, func() { a.FreePointer(p) }, "%d bytes", size)
	require.PanicsWithValue(t, message, func() { a.Realloc(p, sized(size), size) }, "%d bytes", size)
	require.PanicsWithValue(t, message, func() { a.Realloc(p, sized(size), 2*size) }, "%d bytes", size)
	require.PanicsWithValue(t, message, func() { a.Realloc(p, sized(size), 0) }, "%d bytes", size)
}

// onOneProcessor keeps a Heap's calls in one cache.
func onOneProcessor(t *testing.T) {
	old := runtime.GOMAXPROCS(1)
	t.Cleanup(func() { runtime.GOMAXPROCS(old) })
}

func TestWrongPointersPanicAndTheHeapWorksOn(t *testing.T) {
	other := newHeap(t)
	eachHandle(t, func(t *testing.T, _ *offheap.Heap, a handle) {
		live := mustAlloc(t, a, mib)
		for _, p := range []unsafe.Pointer{unsafe.Pointer(&new([64 * kib]byte)[0]), mustAlloc(t, other, 64)} {
			requireRefused(t, a, p, 64, contract.Foreign("offheap", p))
			assert.Panics(t, func() { a.UsableSize(p) })
		}
		for _, p := range []unsafe.Pointer{unsafe.Add(live, mib), unsafe.Add(live, 512*mib)} {
			requireRefused(t, a, p, 64, message(p, notLive))
		}
		a.FreePointer(live)
		assert.Zero(t, a.Stats().Blocks)
	})
}

func TestAPointerIntoABlockPanicsAtTheCall(t *testing.T) {
	eachHandle(t, func(t *testing.T, _ *offheap.Heap, a handle) {
		for _, size := range everyKindOfSize {
			p := mustAlloc(t, a, size)
			for _, offset := range []uintptr{1, 8, 16, size / 2, 8 * kib, size - 1} {
				if q := unsafe.Add(p, offset); 0 < offset && offset < size {
					requireRefused(t, a, q, size, message(q, inside))
					requireRefused(t, a, q, size-offset, message(q, inside))
				}
			}
			a.Free(p, sized(size))
		}
		assert.Zero(t, a.Stats().Blocks)
	})
}

// The blocks are freed into stacks that are empty, full and growing.
func TestFreeingTwiceInARowPanicsAtTheCall(t *testing.T) {
	onOneProcessor(t)
	eachHandle(t, func(t *testing.T, h *offheap.Heap, a handle) {
		if _, isHeap := a.(*offheap.Heap); isHeap && !offheap.PinsProcessors {
			t.Skip("a call's cache depends on the depth of its stack")
		}
		other := h.Local()
		defer other.Close()
		for _, size := range everyKindOfSize {
			for _, maker := range []handle{a, other} {
				var blocks []unsafe.Pointer
				for range min(300, 40*mib/size) {
					blocks = append(blocks, mustAlloc(t, maker, size))
				}
				for i, p := range blocks {
					a.Free(p, sized(size))
					if i == 5 {
						h.Trim()
					} else if i == 9 {
						h.Tidy()
					}
					if i < 12 || i%16 == 0 {
						requireRefused(t, a, p, size, message(p, notLive))
					}
				}
			}
		}
		assert.Zero(t, a.Stats().Blocks)
	})
}

func TestFreeingWhatReallocMovedPanics(t *testing.T) {
	l := newHeap(t).Local()
	for _, size := range everyKindOfSize {
		p := mustAlloc(t, l, size)
		mustAlloc(t, l, size)
		q, err := l.Realloc(p, sized(size), 3*size+16)
		require.NoError(t, err)
		if q != p {
			requireRefused(t, l, p, size, message(p, notLive))
		}
	}
}

func TestAnEarlierDoubleFreeIsFoundAtEviction(t *testing.T) {
	if race.Enabled {
		t.Skip("it is found at the call")
	}
	h := newHeap(t)
	l := h.Local()
	freeAll(l, allocMany(t, l, 50, 64))
	blocks := allocMany(t, l, 8, 64)
	freeAll(l, []unsafe.Pointer{blocks[0], blocks[1], blocks[0]})
	require.ErrorContains(t, h.Check(), notLive)
	h.Trim()
	assert.PanicsWithValue(t, message(blocks[0], notLive), func() { l.FreePointer(blocks[2]) })
	assert.NoError(t, h.Check())
	assert.Equal(t, 5, h.Stats().Blocks)
}

func TestFreeWorksWithAnyLayout(t *testing.T) {
	eachHandle(t, func(t *testing.T, _ *offheap.Heap, a handle) {
		for _, size := range everyKindOfSize {
			for _, l := range []alloc.Layout{{}, {Size: 1}, {Size: size + 64*kib}, {Size: size, Align: 3}, {Size: size, Align: 4096}, {Size: ^uintptr(0)}} {
				a.Free(mustAlloc(t, a, size), l)
				require.Zero(t, a.Stats().Blocks)
			}
		}
	})
}

func TestHardeningAndTheRaceDetectorCatchEverySecondFree(t *testing.T) {
	configs := [][]offheap.Option{{offheap.WithHardening()}}
	if race.Enabled {
		configs = append(configs, nil)
	}
	for _, opts := range configs {
		h := newHeap(t, opts...)
		first, second := h.Local(), h.Local()
		for _, size := range everyKindOfSize {
			var blocks []unsafe.Pointer
			for range min(400, 40*mib/size) {
				blocks = append(blocks, mustAlloc(t, first, size))
			}
			freeAll(first, blocks[1:])
			for i, p := range blocks[1:] {
				requireRefused(t, []handle{first, second, h}[i%3], p, size, message(p, notLive))
			}
			second.FreePointer(blocks[0])
			require.NoError(t, h.Check())
		}
		assert.Zero(t, h.Stats().Blocks)
	}
}

func TestHardeningCatchesAWriteToAFreedBlock(t *testing.T) {
	for _, size := range everyKindOfSize {
		for _, othersFreed := range []uintptr{0, 2000} { // it stays in the cache, or its span ends
			h := newHeap(t, offheap.WithHardening())
			l := h.Local()
			blocks := make([]unsafe.Pointer, 1+min(othersFreed, 20*mib/size))
			for i := range blocks {
				blocks[i] = mustAlloc(t, l, size)
			}
			freeAll(l, blocks)
			victim := blocks[0]
			*(*uint64)(victim) = 0

			require.PanicsWithValue(t, message(victim, overwritten), func() {
				for range 20 {
					for i := range blocks {
						blocks[i] = mustAlloc(t, l, size)
						require.NotEqual(t, victim, blocks[i])
					}
					for range 300 {
						l.FreePointer(mustAlloc(t, l, size))
					}
					freeAll(l, blocks)
				}
			}, "%d bytes", size)
			require.NoError(t, h.Check())
			require.NoError(t, h.Close())
		}
	}
}

func TestHardeningDelaysReuse(t *testing.T) {
	l := newHeap(t, offheap.WithHardening()).Local()
	for _, size := range everyKindOfSize {
		for range 300 {
			p := mustAlloc(t, l, size)
			l.Free(p, sized(size))
			q := mustAlloc(t, l, size)
			require.NotEqual(t, p, q, "%d bytes", size)
			l.Free(q, sized(size))
		}
	}
}

func TestAHardenedHeapKeepsTheContract(t *testing.T) {
	alloctest.Run(t, buildLocal(offheap.WithHardening()), alloctest.OwnMemory(suiteLimit))
}

func FuzzHardened(f *testing.F) {
	alloctest.Fuzz(f, buildLocal(offheap.WithHardening()), alloctest.OwnMemory(suiteLimit))
}

func TestTheRaceDetectorSeesASharedLocal(t *testing.T) {
	for name, c := range map[string]struct {
		run  func(first, second func())
		want bool
	}{"shared": {racetest.Unordered, true}, "handed over": {racetest.HandedOver, false}} {
		t.Run(name, func(t *testing.T) {
			assert.Equal(t, c.want, racetest.Reports(t, func() {
				l := newHeap(t).Local()
				use := func() { l.Free(mustAlloc(t, l, 64), sized(64)) }
				use()
				c.run(use, use)
			}))
		})
	}
}

func TestCheckReportsASecondFreeThatAThiefHasFound(t *testing.T) {
	if race.Enabled {
		t.Skip("the second free panics at once")
	}
	h := newHeap(t)
	l := h.Local()
	var blocks []unsafe.Pointer
	for range 20 {
		blocks = append(blocks, mustAlloc(t, l, 64))
	}
	freeAll(l, []unsafe.Pointer{blocks[0], blocks[1], blocks[0]})
	h.Trim()
	assert.ErrorContains(t, h.Check(), "already free")
	assert.Panics(t, func() { l.Malloc(64) })
	assert.NoError(t, h.Check())
}
