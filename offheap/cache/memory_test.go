package cache

import (
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/internal/race"
)

func TestResidentMemoryFollowsTheLimit(t *testing.T) {
	debug.FreeOSMemory()
	before, ok := host.Resident()
	if !ok || race.Enabled || host.ReservingCostsMemory() || runtime.GOOS != "linux" {
		t.Skip("the process's resident memory cannot be told from the cache's")
	}
	grown := func() int {
		now, _ := host.Resident()
		return int(now) - int(before)
	}
	const limit = 48 * mib // enough for huge pages
	c := newCache(t, limit)
	fill(t, c, 0, 10, 10)
	assert.Less(t, grown(), mib, "nearly empty")

	next, peak := 0, 0
	for _, size := range []int{2000, 5 * mib, 40, 70_000} {
		each := max(mib/(size+32), 1)
		for range limit / (each * (size + 32)) {
			fill(t, c, next, next+each, size)
			c.View(keyOf(next), func([]byte) {})
			next += each
			peak = max(peak, grown())
		}
	}
	assert.InEpsilon(t, limit, peak, 0.04)
	require.NoError(t, c.SetLimit(limit/4))
	assert.Less(t, grown(), limit/4+mib, "lowered")
	require.NoError(t, c.Clear())
	assert.Less(t, grown(), mib, "cleared")
}

func TestGetAndSetAllocateNothing(t *testing.T) {
	c, random, i := newCache(t, 2*mib), rand.New(rand.NewPCG(1, 2)), 0
	buffer := make([]byte, 0, mib)
	const runs = 4 // the mean is rounded down, which hides a stray object of the runtime's
	assert.Zero(t, testing.AllocsPerRun(runs, func() {
		for range 2000 {
			i++
			size := random.IntN(1 << random.IntN(17))
			if c.Set(keyOf(i), valueOf(i, size)) != nil || c.SetWithTTL(keyOf(-i), nil, time.Hour) != nil {
				t.Error("Set failed")
			}
			c.Get(buffer, keyOf(i-5))
			c.View(keyOf(i-9), func(value []byte) { size += len(value) })
			c.Delete(keyOf(i - 20))
		}
	}))
}

func TestAFullCacheOfSmallEntriesMakesNoSystemCall(t *testing.T) {
	c := newCache(t, uintptr(roomy()))
	next := overfill(t, c, 0, 300)
	fill(t, c, next, 2*next, 300)
	calls := host.Calls(host.AnyCall)
	fill(t, c, 2*next, 4*next, 300)
	assert.LessOrEqual(t, host.Calls(host.AnyCall)-calls, 10)
}

func TestAFailedSystemCallIsAnErrorAndLosesNothing(t *testing.T) {
	script := func(t *testing.T) {
		for n := 1; ; n++ {
			failure := host.FailNth(host.AnyCall, n)
			c, err := New(2 * mib)
			sizes := map[int]int{}
			for i, size := range []int{10, 300 * kib, 10, 100, 900 * kib, 500 * kib, 20, 1000 * kib} {
				if err != nil {
					break
				}
				if err = c.Set(keyOf(i%3), valueOf(i%3, size)); err == nil {
					sizes[i%3] = size
				}
			}
			failure.Stop()
			if err != nil {
				require.ErrorIs(t, err, alloc.ErrOutOfMemory)
				require.ErrorIs(t, err, host.ErrInjected)
			}
			if c != nil {
				found := 0
				for key, size := range sizes {
					found += present(t, c, key, key+1, size)
				}
				require.GreaterOrEqual(t, found+int(c.Stats().Evictions), len(sizes))
				fill(t, c, 0, 1, 1000*kib)
				require.NoError(t, c.validate())
				require.NoError(t, c.Close())
			}
			if !failure.Fired() {
				return
			}
		}
	}
	script(t)
	decommit(t)
	script(t)
}

func TestALowerLimitHoldsThoughTheHostKeepsTheMemory(t *testing.T) {
	c := newCache(t, 16*mib)
	fill(t, c, 0, 14, mib)
	failure := host.FailFrom(host.AnyCall, 1)
	err := c.SetLimit(2 * mib)
	failure.Stop()
	assert.ErrorIs(t, err, host.ErrInjected)
	assert.EqualValues(t, 2*mib, c.Stats().Limit)
	assert.NoError(t, c.SetLimit(2*mib))
}

func TestADroppedCacheIsFreed(t *testing.T) {
	c, err := New(mib)
	require.NoError(t, err)
	fill(t, c, 0, 10, 10)
	pages := c.pool
	assert.Eventually(t, func() bool {
		runtime.GC()
		return pages.Usage().Overhead == 0
	}, 10*time.Second, time.Millisecond)
}
