//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package pagealloc

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/vmem"
)

func TestAllocatingAndFreeingOneBlockMakesFewSystemCalls(t *testing.T) {
	eachBacking(t, func(t *testing.T, on backing) {
		for _, size := range []uintptr{1, mib, 2 * defaultCache} {
			h := open(t, on, 4*defaultCache)
			l, before := alloc.Layout{Size: size}, host.Calls(host.AnyCall)
			for range 100_000 {
				p, err := h.Alloc(l)
				if err != nil {
					t.Fatal(err)
				}
				h.Free(p, l)
			}
			assert.LessOrEqual(t, host.Calls(host.AnyCall)-before, 10, "%d bytes", size)
		}
	})
}

func TestAFullCacheMakesRoomForTheBlockInUse(t *testing.T) {
	h := open(t, shared, 4*mib, WithCache(mib))
	checkerboard(t, h)
	take(t, h, mib/2, 1).free(h)
	before := host.Calls(host.AnyCall)
	take(t, h, mib/2, 1).free(h)
	assert.Equal(t, before, host.Calls(host.AnyCall))
	assert.LessOrEqual(t, h.cached.bytes, uintptr(mib))
}

func TestALargeBlockIsCachedOnlyOnceItRecurs(t *testing.T) {
	l := alloc.Layout{Size: 2 * defaultCache}
	cachedAfterUse := func(h *Heap) uintptr {
		p, err := h.Alloc(l)
		require.NoError(t, err)
		h.Free(p, l)
		return h.cached.bytes
	}
	h := open(t, private, l.Size)
	assert.Zero(t, cachedAfterUse(h))
	assert.Equal(t, l.Size, cachedAfterUse(h))
	require.NoError(t, h.Trim())
	assert.Zero(t, h.Stats().Footprint)
	assert.Zero(t, cachedAfterUse(h))

	fixed := open(t, private, l.Size, WithCache(mib))
	assert.Zero(t, cachedAfterUse(fixed)+cachedAfterUse(fixed))
}

func TestTrimLowersResidentMemoryAtOnce(t *testing.T) {
	const pairs, small, large = 32, 64 << 10, 448 << 10
	eachBacking(t, func(t *testing.T, on backing) {
		h := open(t, on, 32*mib)
		var kept, freed []block
		for range pairs {
			kept, freed = append(kept, take(t, h, small, 1)), append(freed, take(t, h, large, 2))
		}
		for _, b := range freed {
			b.free(h)
		}
		frames := h.freeFrames()
		before, _ := host.Resident()
		require.NoError(t, h.Trim())
		after, _ := host.Resident()
		if before != 0 {
			assert.Greater(t, int64(before-after), int64(pairs*large*3/4))
		}
		if h.region.Shared() {
			assert.InEpsilon(t, pairs*large/vmem.PageSize, h.freeFrames()-frames, 0.01, "less a few tables")
		}
		for _, b := range kept {
			require.True(t, b.intact())
		}
	})
}

func TestRequestsFailBeforeTheHostsLimitOnMappings(t *testing.T) {
	const room = 300
	base, ok := host.MappingCount()
	if !ok {
		t.Skip("this host does not count mappings")
	}
	eachBacking(t, func(t *testing.T, on backing) {
		limit := 4*base + room
		t.Cleanup(host.ForceMappingLimit(limit))
		h := open(t, on, 4*uintptr(limit)*host.PageSize(), WithGuard(0))
		l := alloc.Layout{Size: 8}
		var blocks []block
		p, err := h.Alloc(l)
		for ; err == nil; p, err = h.Alloc(l) {
			blocks = append(blocks, block{p, l, 7})
			blocks[len(blocks)-1].fill()
		}
		assert.ErrorIs(t, err, alloc.ErrOutOfMemory)
		assert.ErrorIs(t, err, vmem.ErrTooManyMappings)
		now, _ := host.MappingCount()
		assert.Less(t, now, limit)
		assertHostAgrees(t, h)

		require.NotEmpty(t, blocks)
		for _, b := range blocks {
			require.True(t, b.intact())
			b.free(h)
		}
		assert.Zero(t, h.Stats().Footprint)
		take(t, h, 8, 1)
	})
}

// assertHostAgrees checks the heap against the table, and the table against
// what a raw pointer can do.
func assertHostAgrees(t *testing.T, h *Heap) {
	t.Helper()
	require.NoError(t, h.Check())
	for off := uintptr(0); off < min(h.size, 64*h.page); off += h.page {
		p := unsafe.Add(h.base, off)
		var raw, simulated [1]byte
		rawErr := h.region.Catch(func() { raw[0] = *(*byte)(p) })
		err := h.region.Space().Read(h.region.Addr(p), simulated[:], vmem.KernelMode)
		require.Equal(t, err == nil, rawErr == nil, "at offset %#x", off)
		require.Equal(t, simulated, raw, "at offset %#x", off)
	}
}

// failingWorkload takes every path to the host, with failure in force. A step
// that fails must do so cleanly, and work when it is tried again.
func failingWorkload(t *testing.T, h *Heap, failure *host.Failure) {
	var live [6]block
	step := func(try func() error) {
		if err := try(); err != nil {
			require.ErrorIs(t, err, host.ErrInjected)
			assertHostAgrees(t, h)
			require.NoError(t, try(), "the retry")
		}
		for _, b := range live {
			require.True(t, b.intact())
		}
	}
	resize := func(i int, pages uintptr) {
		step(func() (err error) {
			live[i].mark = byte(i + 1)
			if live[i], err = live[i].resize(t, h, pages*h.page); err != nil {
				require.ErrorIs(t, err, alloc.ErrOutOfMemory)
			}
			return err
		})
	}
	for i := range live {
		resize(i, 2)
	}
	resize(1, 0)
	resize(3, 0)
	step(h.Trim)
	resize(1, 5) // on scattered frames
	resize(3, 3)
	resize(3, 4) // grows in place
	resize(4, 0)
	resize(1, 8) // must move
	resize(0, 5) // must move, onto freed pages
	resize(1, 1)
	for i := range live {
		resize(i, 0)
	}
	step(h.Trim)
	failure.Stop()
	assertHostAgrees(t, h)
}

func TestEachHostCallFailsInTurn(t *testing.T) {
	eachBacking(t, func(t *testing.T, on backing) {
		for name, opts := range variants {
			t.Run(name, func(t *testing.T) {
				mappings, files := host.Open()
				n := 0
				for fired := true; fired && !t.Failed(); {
					n++
					t.Run("", func(t *testing.T) {
						fired = false
						h := open(t, on, 64*host.PageSize(), opts...)
						frames := h.freeFrames()
						failure := host.FailNth(host.AnyCall, n)
						defer failure.Stop()
						failingWorkload(t, h, failure)
						fired = failure.Fired()
						assert.Equal(t, alloc.Stats{}, h.Stats())
						assert.Equal(t, frames, h.freeFrames())
					})
				}
				mappingsAfter, filesAfter := host.Open()
				assert.Equal(t, []int{mappings, files}, []int{mappingsAfter, filesAfter})
			})
		}
	})
}

func TestPagesThatCouldNotBeUnmappedNeverBecomeAGuard(t *testing.T) {
	h := open(t, private, 2*mib, WithGuard(0))
	b := take(t, h, 3*h.page, 1)
	failure := host.FailFrom(host.AnyCall, 1)
	b.free(h)
	_, err := h.Alloc(alloc.Layout{Size: 1})
	assert.ErrorIs(t, err, host.ErrInjected)
	assert.ErrorIs(t, h.Trim(), host.ErrInjected)
	failure.Stop()

	b = take(t, h, 1, 2)
	assertFaults(t, h, unsafe.Add(b.p, 1))
}

func TestAFailedMoveLosesNoPage(t *testing.T) {
	h := open(t, shared, mib)
	b := take(t, h, h.page, 1)
	take(t, h, h.page, 2)
	failure := host.FailNth(host.CallMapFile, 2) // the first maps the growth
	defer failure.Stop()
	_, err := b.resize(t, h, 3*h.page)
	assert.ErrorIs(t, err, host.ErrInjected)
	assert.True(t, b.intact())
	assert.Equal(t, 2*h.page, h.cached.bytes)
	assertHostAgrees(t, h)
}

func TestAMoveEvictsOnlyThePagesThatItLandsOn(t *testing.T) {
	h := open(t, shared, mib)
	b := take(t, h, h.page, 1)
	take(t, h, h.page, 2)
	take(t, h, 5*h.page, 3).free(h)
	_, err := b.resize(t, h, 2*h.page)
	require.NoError(t, err)
	assert.Equal(t, 3*h.page, h.cached.bytes)
}

func TestAnErrorSaysWhenTheCacheHoldsTheFrames(t *testing.T) {
	h := open(t, shared, 2*mib)
	freed := take(t, h, mib, 1)
	take(t, h, 1, 2)
	freed.free(h)
	defer host.FailFrom(host.CallDecommit, 1).Stop()
	_, err := h.Alloc(alloc.Layout{Size: mib + 1})
	assert.ErrorIs(t, err, vmem.ErrOutOfFrames)
	assert.ErrorIs(t, err, host.ErrInjected)
}

func TestAMoveThatCannotBeUndoneLeavesNoAliasForAnotherBlock(t *testing.T) {
	h := open(t, shared, 4*mib)
	stuck := take(t, h, h.page, 1)
	take(t, h, h.page, 2)
	failure := host.FailFrom(host.CallDecommit, 1)
	_, err := h.Realloc(stuck.p, stuck.Layout, 2*h.page)
	failure.Stop()
	require.ErrorIs(t, err, host.ErrInjected)
	assert.NoError(t, h.Check())

	take(t, h, 2*h.page, 3)
	assert.True(t, stuck.intact())
	assertHostAgrees(t, h)
}
