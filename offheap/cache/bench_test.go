package cache

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// These benchmarks report figures of their own. Run them with -benchtime 1x.

// withCache runs f with a cache that is closed at once afterwards.
func withCache(b *testing.B, limit uintptr, f func(*Cache)) {
	c, err := New(limit)
	require.NoError(b, err)
	f(c)
	require.NoError(b, c.Close())
}

// BenchmarkFill finds the value size at which a full cache holds the least.
func BenchmarkFill(b *testing.B) {
	for _, limit := range []int{32 * mib, 48 * mib, 256 * mib} {
		b.Run(fmt.Sprint(limit/mib, "MiB"), func(b *testing.B) {
			least, worst := 1.0, 0
			for size := kib; size <= mib; size += min(size/8, size&-size) {
				withCache(b, uintptr(limit), func(c *Cache) {
					fill(b, c, 0, limit/size*3/2, size)
					if share := float64(c.Stats().Bytes) / float64(limit); share < least {
						least, worst = share, size
					}
				})
			}
			b.ReportMetric(100*least, "least-%")
			b.ReportMetric(float64(worst), "at-bytes")
		})
	}
}

// BenchmarkStall compares the longest of many small calls with one large call beside them.
func BenchmarkStall(b *testing.B) {
	const limit, size = 2048 * mib, 1000
	large := make([]byte, 256*mib)
	clear(large) // makes it resident
	calls := []struct {
		name string
		call func(*Cache)
	}{
		{"Set", func(c *Cache) { require.NoError(b, c.Set(nil, large)) }},
		{"Get", func(c *Cache) { c.Get(large[:0], nil) }},
		{"Replace", func(c *Cache) { require.NoError(b, c.Set(nil, large)) }},
		{"Clear", func(c *Cache) { require.NoError(b, c.Clear()) }},
	}
	withCache(b, limit, func(c *Cache) {
		next := limit / size
		fill(b, c, 0, next, size)
		for _, large := range calls {
			b.Run(large.name, func(b *testing.B) {
				var took atomic.Int64
				go func() {
					start := time.Now()
					large.call(c)
					took.Store(int64(time.Since(start)))
				}()
				var longest time.Duration
				for ; took.Load() == 0; next++ {
					start := time.Now()
					fill(b, c, next, next+1, size)
					c.View(keyOf(next/2), func([]byte) {})
					longest = max(longest, time.Since(start))
				}
				b.ReportMetric(float64(took.Load())/1e6, "large-ms")
				b.ReportMetric(float64(longest)/1e6, "longest-small-ms")
			})
		}
	})
}

// BenchmarkDeleteInOrder compares the order of keys that All gives with a random one.
func BenchmarkDeleteInOrder(b *testing.B) {
	var took [2]time.Duration
	for shuffled := range took {
		withCache(b, 256*mib, func(c *Cache) {
			fill(b, c, 0, 1_000_000, 8)
			var keys [][4]byte
			for key := range c.All() {
				keys = append(keys, [4]byte(key))
			}
			if shuffled == 1 {
				rand.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
			}
			start := time.Now()
			for key := range slices.Values(keys) {
				c.Delete(key[:])
			}
			took[shuffled] = time.Since(start)
		})
	}
	b.ReportMetric(float64(took[0])/float64(took[1]), "over-random")
}

// BenchmarkDeadRoom reports what a cache of 1 GiB holds when few of its entries live.
func BenchmarkDeadRoom(b *testing.B) {
	run := func(name string, work func(*Cache)) {
		b.Run(name, func(b *testing.B) {
			withCache(b, 1024*mib, func(c *Cache) {
				work(c)
				b.ReportMetric(float64(c.Stats().Footprint)/mib, "held-MiB")
				b.ReportMetric(float64(c.Stats().Bytes)/mib, "entries-MiB")
			})
		})
	}
	run("Rewritten", func(c *Cache) {
		for range 4_000_000 {
			i := rand.N(50_000)
			fill(b, c, i, i+1, rand.N(1000))
		}
	})
	run("DeletedAndTrimmed", func(c *Cache) {
		const keys = 3_000_000
		fill(b, c, 0, keys, 200)
		for i := range keys {
			if i%100 != 0 {
				c.Delete(keyOf(i))
			}
		}
		c.Trim()
	})
	run("Expired", func(c *Cache) {
		for i := range 6_000_000 {
			require.NoError(b, c.SetWithTTL(keyOf(i), valueOf(i, 200), 10*time.Millisecond))
		}
	})
}
