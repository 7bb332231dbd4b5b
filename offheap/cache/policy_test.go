package cache

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// capacityOf returns how many values of a size fit in a cache.
func capacityOf(t *testing.T, limit, size int) int {
	c := newCache(t, uintptr(limit))
	fill(t, c, 0, overfill(t, c, 0, size)*5/4, size)
	return c.Len()
}

// hitShare makes n requests, each a read and a store if that misses.
func hitShare(t *testing.T, c *Cache, n, size int, key func(request int) int) float64 {
	hits := 0
	for request := range n {
		if i := key(request); c.View(keyOf(i), func([]byte) {}) {
			hits++
		} else {
			fill(t, c, i, i+1, size)
		}
	}
	return float64(hits) / float64(n)
}

func TestALoopThatDoesNotFitHitsNearlyAsOftenAsItCan(t *testing.T) {
	size := roomy() / 800
	capacity := capacityOf(t, roomy(), size)
	for _, keys := range []int{capacity * 137 / 100, 3 * capacity} {
		for _, stale := range []int{0, 2 * capacity} { // the loop comes first, or into a full cache
			c, loop := newCache(t, uintptr(roomy())), func(request int) int { return request % keys }
			fill(t, c, keys, keys+stale, size)
			hitShare(t, c, 8*keys, size, loop)
			optimum := float64(capacity) / float64(keys)
			assert.Greater(t, hitShare(t, c, 4*keys, size, loop), 0.8*optimum, "%d keys after %d, with room for %d", keys, stale, capacity)
		}
	}
}

func TestANewWorkingSetReplacesTheOldOne(t *testing.T) {
	size, random := roomy()/2000, rand.New(rand.NewPCG(1, 2))
	c, keys := newCache(t, uintptr(roomy())), capacityOf(t, roomy(), size)*7/10
	for phase := range 4 {
		draw := func(int) int { return phase*keys + random.IntN(keys) }
		hitShare(t, c, 8*keys, size, draw)
		assert.Greater(t, hitShare(t, c, keys, size, draw), 0.9, "phase %d", phase)
	}
}

func TestANewEntryOutlastsTheNextStores(t *testing.T) {
	for _, size := range []int{8, 100} {
		c := newCache(t, uintptr(roomy()))
		first := overfill(t, c, 0, roomy()/1000)
		lag, lost := roomy()/1000/(size+entryOverhead), 0
		for i := first; i < first+roomy()/(size+entryOverhead); i++ {
			c.policy.moveTarget(-1) // the small queue is at its shortest
			fill(t, c, i, i+1, size)
			if _, ok := c.Peek(nil, keyOf(max(i-lag, first))); !ok {
				lost++
			}
		}
		assert.Zero(t, lost, "values of %d bytes", size)
	}
}

func TestRoomForALargerIndexIsNotTakenFromTheNewestEntries(t *testing.T) {
	size := roomy() / 4000
	c := newCache(t, uintptr(roomy()))
	end := 2 * overfill(t, c, 0, size)
	fill(t, c, end/2, end, size)
	table, err := c.take(uintptr(roomy()/8), lacksTable, &record{key: keyOf(end)})
	require.NoError(t, err)
	c.give(table)
	assert.Equal(t, 40, present(t, c, end-40, end, size))
}

func TestAScanLeavesTheHotEntriesOfACacheThatWasLoweredFar(t *testing.T) {
	const size = 200
	c := newCache(t, uintptr(roomy()))
	limit := 5 * len(c.shards) * int(c.sizes.Load().page) // a page for each head is a fifth of it
	require.NoError(t, c.SetLimit(uintptr(limit)))
	hot := limit / 4 / size
	hitShare(t, c, 4*hot, size, func(request int) int { return request % hot })
	fill(t, c, hot, hot+3*limit/size, size)
	assert.Greater(t, present(t, c, 0, hot, size), hot*8/10)
}

func TestEntriesInIdleHeadsAreEvictedInTheEnd(t *testing.T) {
	const size = 100
	c := newCache(t, uintptr(roomy()))
	first := overfill(t, c, 0, size)
	end := first + len(c.shards)*20
	fill(t, c, first, end, size)
	fill(t, c, end, end+64, roomy()/32) // each is alone in its block
	assert.Less(t, present(t, c, first, end, size), (end-first)/10)
}

func TestAGhostIsNeverYoungerThanItsStamp(t *testing.T) {
	const tick = 10
	for stamp := range volume(3 * stampMask * tick) {
		g := newGhostMold(smallQueue, stamp, tick).of(0)
		for _, passed := range []volume{0, 1, tick - 1, tick, 25, (stampMask - 1) * tick} {
			require.Equal(t, passed+stamp%tick, g.age(stamp+passed, tick))
		}
	}
}

func TestARewriteRenewsAnEntry(t *testing.T) {
	size := roomy() / 1000
	for _, rewritten := range []int{size, size + 100} {
		c := newCache(t, uintptr(roomy()))
		next := 2 * overfill(t, c, 0, size)
		fill(t, c, next/2, next, size)
		for i := range next { // in each queue, the oldest first
			if _, ok := c.Peek(nil, keyOf(i)); ok {
				fill(t, c, i, i+1, rewritten)
				fill(t, c, next+i, next+i+1, size)
				_, ok = c.Peek(nil, keyOf(i))
				require.True(t, ok, "key %d", i)
			}
		}
	}
}

func TestExpiredRoomIsUsedBeforeLiveEntriesGo(t *testing.T) {
	const size = 500
	entries := capacityOf(t, 2*roomy(), size) * 98 / 100
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, uintptr(2*roomy()))
		for i := range entries {
			ttl := time.Hour
			if i >= entries/2 || i%50 == 0 {
				ttl = time.Second
			}
			require.NoError(t, c.SetWithTTL(keyOf(i), valueOf(i, size), ttl))
		}
		time.Sleep(time.Second)
		// Deadlines take room, so a few entries may have been evicted before any expired.
		live := entries/2*49/50 - int(c.Stats().Evictions)
		fill(t, c, entries, entries*3/2, size)
		assert.Greater(t, present(t, c, 0, entries/2, size), live*95/100)
	})
}

func TestHotEntriesSurviveAFallToAQuarter(t *testing.T) {
	const size, hotOneIn = 200, 40
	limit := 4 * roomy()
	keys := limit * 8 / 10 / (size + 30)
	c := newCache(t, uintptr(limit))
	fill(t, c, 0, keys, size)
	present(t, c, 0, keys, size)
	hot := func(c *Cache) (found int) {
		for i := 0; i < keys; i += hotOneIn {
			found += present(t, c, i, i+1, size)
		}
		return found
	}
	for range 5 {
		hot(c)
	}
	loaded := newCache(t, uintptr(limit/4))
	require.NoError(t, loaded.Load(bytes.NewReader(save(t, c))))
	require.NoError(t, c.SetLimit(uintptr(limit/4)))
	for name, c := range map[string]*Cache{"Load": loaded, "SetLimit": c} {
		assert.GreaterOrEqual(t, hot(c), keys/hotOneIn*9/10, name)
		assert.Greater(t, int(c.Stats().Bytes), limit/4/2, name)
	}
}

func TestValuesOfOneSizeFillTheLimit(t *testing.T) {
	if leastLimit() > 64*kib {
		t.Skip("larger pages waste more")
	}
	const limit = 32 * mib
	for _, size := range []int{kib, 4 * kib, 8 * kib, 16 * kib, 22 * kib, 32 * kib, 64 * kib} {
		c := newCache(t, limit)
		next := overfill(t, c, 0, size)
		fill(t, c, next, next*5/4, size)
		assert.GreaterOrEqual(t, float64(c.Stats().Bytes)/limit, 0.88, "values of %d bytes", size)
	}
}

func TestDeadRoomIsReusedBeforeTheCacheGrows(t *testing.T) {
	const limit, slack = 256 * mib, 12 * mib
	check := func(t *testing.T, c *Cache) {
		stats := c.Stats()
		assert.Less(t, int(stats.Footprint), 2*int(stats.Bytes)+slack)
		assert.Zero(t, stats.Evictions)
	}
	if leastLimit() > 64*kib {
		t.Skip("larger pages waste more")
	}
	t.Run("rewritten", func(t *testing.T) {
		c, random := newCache(t, limit), rand.New(rand.NewPCG(1, 2))
		for range 40_000 {
			i := random.IntN(2000)
			fill(t, c, i, i+1, random.IntN(4000))
		}
		check(t, c)
	})
	t.Run("deleted", func(t *testing.T) {
		const keys, size = 30_000, 2000
		c := newCache(t, limit)
		fill(t, c, 0, keys, size)
		for i := range keys {
			if i%100 != 0 {
				c.Delete(keyOf(i))
			}
		}
		c.Trim()
		check(t, c)
		assert.Equal(t, keys/100, present(t, c, 0, keys, size))
	})
	t.Run("expired", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			c := newCache(t, limit)
			for i := range 40_000 {
				require.NoError(t, c.SetWithTTL(keyOf(i), valueOf(i, 2000), 10*time.Millisecond))
				if i%100 == 0 {
					time.Sleep(time.Millisecond)
				}
			}
			time.Sleep(time.Second)
			assert.Less(t, int(c.Stats().Footprint), 2*slack)
			c.Trim()
			assert.Zero(t, c.Len())
			assert.Less(t, int(c.Stats().Footprint), mib)
		})
	})
}
