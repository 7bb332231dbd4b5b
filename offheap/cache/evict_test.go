package cache

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// roomy is the limit of tests that measure shares: 4 MiB on most hosts.
func roomy() int { return min(64*int(leastLimit()), 16*mib) }

// overfill stores new keys from first on until one is evicted, and returns the next key.
func overfill(t *testing.T, c *Cache, first, size int) int {
	step := max(int(c.Stats().Limit)/200/(size+32), 1)
	for before := c.Stats().Evictions; c.Stats().Evictions == before; first += step {
		fill(t, c, first, first+step, size)
	}
	return first
}

func TestAFullCacheIsMostlyEntries(t *testing.T) {
	// A share moves by 3 points with the hash's seed, which decides how full the heads are.
	for size, share := range map[int]float64{4: 0.15, 100: 0.7, 1000: 0.82, 4096: 0.65, 250 * kib: 0.85} {
		c := newCache(t, uintptr(roomy()))
		overfill(t, c, 0, size)
		assert.Greater(t, float64(c.Stats().Bytes)/float64(roomy()), share, "values of %d bytes", size)
	}
}

func TestANewSizeEvictsOnlyTheRoomThatItNeeds(t *testing.T) {
	limit := roomy()
	for _, sizes := range [][2]int{{8, 3000}, {64, 1000}, {64, limit / 100}, {3000, 8}, {3000, 20_000}, {20_000, 64}, {20_000, 30_000}} {
		t.Run(fmt.Sprint(sizes), func(t *testing.T) {
			c, random := newCache(t, uintptr(limit)), rand.New(rand.NewPCG(1, 2))
			end := overfill(t, c, 0, sizes[0])
			for range end / 2 {
				c.View(keyOf(random.IntN(end)), func([]byte) {})
			}
			before, added := c.Len(), max(limit/100/(sizes[1]+4), 1)
			fill(t, c, end, end+added, sizes[1])
			assert.Equal(t, added, present(t, c, end, end+added, sizes[1]))
			assert.GreaterOrEqual(t, c.Len()-added, before*9/10)
		})
	}
}

func TestAScanLeavesTheHotEntries(t *testing.T) {
	const size = 500
	capacity := roomy() / size
	for _, scanned := range []int{size, roomy() / 8} {
		for _, cold := range []int{0, capacity} { // the hot keys come first, or into a full cache
			c, hot := newCache(t, uintptr(roomy())), capacity/2
			fill(t, c, hot, hot+cold, size)
			for range 3 {
				for i := range hot {
					if present(t, c, i, i+1, size) == 0 {
						fill(t, c, i, i+1, size)
					}
				}
			}
			before := present(t, c, 0, hot, size)
			assert.Greater(t, before, hot*8/10)
			fill(t, c, 2*capacity, 2*capacity+3*roomy()/scanned, scanned)
			assert.GreaterOrEqual(t, present(t, c, 0, hot, size), before*9/10, "scanned %d, cold %d", scanned, cold)
		}
	}
}

func TestSmallEntriesAreFavouredButLargeOnesGetIn(t *testing.T) {
	c, random := newCache(t, uintptr(roomy())), rand.New(rand.NewPCG(1, 2))
	const small, large = 100, 3000
	keys := roomy() / large * 3 / 2 // of each size, all equally popular
	for range 20 * keys {
		i := random.IntN(2 * keys)
		if size := []int{small, large}[i/keys]; present(t, c, i, i+1, size) == 0 {
			fill(t, c, i, i+1, size)
		}
	}
	assert.Greater(t, present(t, c, 0, keys, small), keys*85/100)
	assert.Greater(t, present(t, c, keys, 2*keys, large), keys/2)
}

func TestKeysThatAreReadOnceAndLateStillHit(t *testing.T) {
	const size = 500
	c, capacity := newCache(t, uintptr(roomy())), roomy()/size
	lag, hits := capacity/3, 0
	for i := range 5 * capacity {
		fill(t, c, lag+i, lag+i+1, size)
		if found := present(t, c, i, i+1, size); i >= 4*capacity {
			hits += found
		}
	}
	assert.Greater(t, hits, capacity/3)
}

func TestACacheThatWasLoweredFarFillsUpAgain(t *testing.T) {
	const size, hot = 200, 300
	limit := roomy()
	c := newCache(t, uintptr(limit)*64)
	fill(t, c, 0, hot, size)
	present(t, c, 0, hot, size)
	require.NoError(t, c.SetLimit(uintptr(limit)))
	for i := range 3 * limit / size {
		fill(t, c, hot+i, hot+i+1, size)
		present(t, c, i%hot, i%hot+1, size)
	}
	assert.Greater(t, int(c.Stats().Bytes), limit/3)
}

func TestOneSetDoesNotCopyAWholeCacheOfHotEntries(t *testing.T) {
	c := newCache(t, uintptr(roomy()))
	end := overfill(t, c, 0, 500)
	for range 3 {
		present(t, c, 0, end, 500)
	}
	const sample = 100
	untried := func() (n int) {
		for i := range sample {
			key := keyOf(i * end / sample)
			h := hashOf(c.seed, key)
			s := c.lock(h)
			if e, _ := s.find(h, key); e != 0 && e.header().freq == 3 {
				n++
			}
			s.mu.Unlock()
		}
		return n
	}
	before := untried()
	require.Greater(t, before, sample*9/10)
	for i := range 1000 {
		fill(t, c, end+i, end+i+1, 500)
		after := untried()
		require.Less(t, before-after, sample*2/3)
		before = after
	}
}

func TestReplacingValuesEvictsNothingWhileTheyFit(t *testing.T) {
	c, random := newCache(t, uintptr(roomy())), rand.New(rand.NewPCG(1, 2))
	keys := roomy() / 2 / 500
	for range 10 * keys {
		require.NoError(t, c.Set(keyOf(random.IntN(keys)), valueOf(0, random.IntN(1000))))
	}
	assert.Zero(t, c.Stats().Evictions)
}

func TestDeadEntriesMakeRoomBeforeLiveOnes(t *testing.T) {
	const size = 500
	for _, how := range []string{"deleted", "expired"} {
		synctest.Test(t, func(t *testing.T) {
			c, entries := newCache(t, uintptr(roomy())), roomy()*8/10/size
			for i := range entries {
				ttl := time.Hour
				if i%4 != 0 && how == "expired" {
					ttl = time.Second
				}
				require.NoError(t, c.SetWithTTL(keyOf(i), valueOf(i, size), ttl))
			}
			time.Sleep(time.Second)
			for i := range entries {
				if i%4 != 0 && how == "deleted" {
					require.True(t, c.Delete(keyOf(i)))
				}
			}
			fill(t, c, entries, entries*3/2, size)
			assert.Less(t, int(c.Stats().Evictions), entries/100, how)
		})
	}
}

func TestAnEntryInAnIdleShardGetsAFullTerm(t *testing.T) {
	c := newCache(t, uintptr(roomy()))
	large := roomy() / 100
	next := overfill(t, c, 100, large)
	for i := range 100 {
		fill(t, c, i, i+1, 8)
		fill(t, c, next+i, next+i+1, large)
		require.Equal(t, 1, present(t, c, i, i+1, 8))
	}
}

func TestTheIndexShrinksWithTheEntries(t *testing.T) {
	c := newCache(t, uintptr(roomy()))
	end := overfill(t, c, 0, 0)
	for i := range end {
		c.Delete(keyOf(i))
	}
	assert.Less(t, int(c.Stats().Footprint), roomy()/4)
	c.eachShard(func(s *shard) { assert.Equal(t, c.sizes.Load().page, s.index.run().Size) })
}

func TestLoweringTheLimitKeepsHotEntriesAndRaisingItMakesRoom(t *testing.T) {
	onEachHost(t, func(t *testing.T) {
		const size = 2000
		c := newCache(t, 8*mib)
		fill(t, c, 0, 200, size)
		present(t, c, 0, 200, size)
		overfill(t, c, 200, size)
		require.NoError(t, c.SetLimit(2*mib))
		assert.LessOrEqual(t, int(c.Stats().Footprint), 2*mib)
		assert.Greater(t, present(t, c, 0, 200, size), 180)
		assert.ErrorIs(t, c.Set(nil, valueOf(0, mib+1)), ErrTooLarge)

		assert.ErrorContains(t, c.SetLimit(1000), "must be from")
		assert.EqualValues(t, 2*mib, c.Stats().Limit)

		require.NoError(t, c.SetLimit(64*mib)) // far past the addresses that it has
		evictions := c.Stats().Evictions
		fill(t, c, 10_000, 10_003, 6*mib)
		assert.Equal(t, 3, present(t, c, 10_000, 10_003, 6*mib))
		assert.Equal(t, evictions, c.Stats().Evictions)
	})
}

func TestBlocksThatHaveExpiredWholeMakeRoomWithoutEvictions(t *testing.T) {
	for _, size := range []int{500, roomy() / 100} {
		synctest.Test(t, func(t *testing.T) {
			c, tenth := newCache(t, uintptr(roomy())), roomy()/10/size
			fill(t, c, 0, 3*tenth, size)
			for i := 3 * tenth; i < 8*tenth; i++ {
				require.NoError(t, c.SetWithTTL(keyOf(i), valueOf(i, size), time.Second))
			}
			time.Sleep(time.Second)
			fill(t, c, 8*tenth, 12*tenth, size)
			assert.Less(t, int(c.Stats().Evictions), tenth/2, "values of %d bytes", size)
		})
	}
}
