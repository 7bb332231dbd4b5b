package cache

import (
	"bytes"
	"fmt"
	"hash/maphash"
	"math"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
)

func TestNewRefusesBadSettings(t *testing.T) {
	for _, limit := range []uintptr{0, leastLimit() - 1, math.MaxUint64} {
		_, err := New(limit)
		assert.ErrorContains(t, err, fmt.Sprintf("must be from %d", leastLimit()))
	}
	_, err := New(mib, WithTTL(-1))
	assert.ErrorContains(t, err, "negative")
}

func TestShardsAndBucketsFillWholeLines(t *testing.T) {
	assert.EqualValues(t, 64, bucketSize)
	assert.EqualValues(t, 256, unsafe.Sizeof(shard{}))
	assert.Zero(t, blockHeaderSize%entryAlign)
}

func TestEachCacheHasItsOwnSeed(t *testing.T) {
	assert.NotEqual(t, maphash.String(newCache(t, mib).seed, "key"), maphash.String(newCache(t, mib).seed, "key"))
}

func TestGetAppendsAndEmptyIsNotAbsent(t *testing.T) {
	c := newCache(t, mib)
	got, ok := c.Get([]byte("a"), nil)
	assert.Equal(t, "a", string(got))
	assert.False(t, ok)

	require.NoError(t, c.Set(nil, nil))
	got, ok = c.Get(nil, []byte{})
	assert.Empty(t, got)
	assert.True(t, ok)

	require.NoError(t, c.Set(nil, []byte("b")))
	got, _ = c.Get([]byte("a"), nil)
	assert.Equal(t, "ab", string(got))
	assert.Equal(t, 1, c.Len())
	assert.True(t, c.Delete(nil))
	assert.False(t, c.Delete(nil))
}

func TestHalfOfTheLimitFitsAndOneByteMoreIsRefused(t *testing.T) {
	onEachHost(t, func(t *testing.T) {
		for _, limit := range []int{int(leastLimit()), 2*mib + 1001} {
			c := newCache(t, uintptr(limit))
			fill(t, c, 1, limit/30, 0) // so that the index is large
			for _, keySize := range []int{4, limit / 2, 0} {
				key, value := valueOf(1, keySize), valueOf(2, limit/2-keySize)
				require.NoError(t, c.Set(key, value))
				err := c.Set(key, valueOf(3, len(value)+1))
				assert.ErrorIs(t, err, ErrTooLarge)
				assert.ErrorContains(t, err, fmt.Sprint("the most is ", limit/2))
				got, ok := c.Get(nil, key)
				assert.True(t, ok && bytes.Equal(value, got))
			}
		}
	})
}

func TestEverySizeAroundABlockCanBeReadAtOnce(t *testing.T) {
	c := newCache(t, 64*mib)
	require.EqualValues(t, maxBlock, c.sizes.Load().block)
	for _, edge := range []int{8 * kib, 32 * kib, 64 * kib} {
		for size := edge - 130; size < edge+10; size++ {
			fill(t, c, size%7, size%7+1, size)
			require.Equal(t, 1, present(t, c, size%7, size%7+1, size), size)
		}
	}
}

func TestStatsCount(t *testing.T) {
	c := newCache(t, mib)
	fill(t, c, 0, 10, 96)
	present(t, c, 7, 12, 96)
	c.View(keyOf(0), func([]byte) {})
	stats := c.Stats()
	assert.Equal(t, Stats{Hits: 4, Misses: 2, Entries: 10, Bytes: 1000, Footprint: stats.Footprint, Limit: mib}, stats)
	assert.NotZero(t, stats.Footprint)

	fill(t, c, 10, 20_000, 96)
	assert.EqualValues(t, 20_000-c.Len(), c.Stats().Evictions)
}

func TestEntriesExpireAtTheirDeadline(t *testing.T) {
	outside := newCache(t, mib, WithTTL(time.Hour))
	synctest.Test(t, func(t *testing.T) {
		for _, c := range []*Cache{outside, newCache(t, mib, WithTTL(time.Hour))} {
			fill(t, c, 0, 1, 8)
			require.NoError(t, c.SetWithTTL(keyOf(1), valueOf(1, 8), math.MaxInt64))
			fill(t, c, 2, 3, 8)
			require.NoError(t, c.SetWithTTL(keyOf(2), valueOf(2, 8), 0))
			time.Sleep(time.Hour - 1)
			assert.Equal(t, 2, present(t, c, 0, 3, 8))
			time.Sleep(time.Nanosecond)
			assert.False(t, c.Delete(keyOf(0)))
			time.Sleep(100 * 365 * 24 * time.Hour)
			assert.Equal(t, 1, present(t, c, 0, 3, 8))
			assert.EqualValues(t, 1, c.Stats().Expirations)
		}
	})
}

func TestViewDoesNotCopy(t *testing.T) {
	c := newCache(t, 4*mib)
	for _, size := range []int{10, mib} {
		fill(t, c, 0, 1, size)
		assert.True(t, c.View(keyOf(0), func(outer []byte) {
			assert.Equal(t, size, cap(outer))
			c.View(keyOf(0), func(inner []byte) { assert.Same(t, &outer[0], &inner[0]) })
		}))
	}
}

func TestAViewedValueOutlastsWhateverItsCallbackDoes(t *testing.T) {
	for name, do := range map[string]func(t *testing.T, c *Cache, size int){
		"replace": func(t *testing.T, c *Cache, size int) { require.NoError(t, c.Set(keyOf(0), valueOf(1, size))) },
		"delete":  func(t *testing.T, c *Cache, _ int) { require.True(t, c.Delete(keyOf(0))) },
		"evict":   func(t *testing.T, c *Cache, _ int) { fill(t, c, 1, 8, mib) },
		"lower":   func(t *testing.T, c *Cache, _ int) { require.NoError(t, c.SetLimit(2*mib)) },
		"clear":   func(t *testing.T, c *Cache, _ int) { require.NoError(t, c.Clear()) },
		"close":   func(t *testing.T, c *Cache, _ int) { require.NoError(t, c.Close()) },
	} {
		t.Run(name, func(t *testing.T) {
			for _, size := range []int{100, mib} {
				c := newCache(t, 4*mib)
				fill(t, c, 0, 1, size)
				assert.True(t, c.View(keyOf(0), func(value []byte) {
					do(t, c, size)
					for i := range 100 {
						_ = c.Set(keyOf(10+i), valueOf(i, 900))
					}
					assert.True(t, bytes.Equal(valueOf(0, size), value))
				}))
			}
		})
	}
}

func TestAPanicInACallbackLeavesNothingHeld(t *testing.T) {
	c := newCache(t, mib)
	fill(t, c, 0, 1, 8)
	assert.PanicsWithValue(t, "view", func() { c.View(keyOf(0), func([]byte) { panic("view") }) })
	assert.PanicsWithValue(t, "loop", func() {
		for range c.All() {
			panic("loop")
		}
	})
	assert.NoError(t, c.validate())
}

func TestSetFailsWithoutEvictingIfCallbacksHoldItsRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, half := newCache(t, 4*mib), 2*mib-4
		fill(t, c, 0, 1, half)
		fill(t, c, 1, 3, 8)
		c.View(keyOf(0), func([]byte) {
			start := time.Now()
			assert.ErrorIs(t, c.Set(keyOf(1), valueOf(1, half)), alloc.ErrOutOfMemory)
			assert.InEpsilon(t, borrowWait, time.Since(start), 0.2)
		})
		assert.Equal(t, 1, present(t, c, 0, 1, half))
		assert.Equal(t, 2, present(t, c, 1, 3, 8))

		go c.View(keyOf(0), func([]byte) { time.Sleep(borrowWait / 2) })
		synctest.Wait()
		assert.NoError(t, c.Set(keyOf(1), valueOf(1, half)), "it should wait for a callback that returns")
	})
}

func TestShortCallbacksThatOverlapDoNotStarveASet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, 4*mib)
		fill(t, c, 0, 3, mib)
		var group sync.WaitGroup
		for id := range 6 {
			group.Go(func() {
				time.Sleep(time.Duration(id) * time.Millisecond)
				for range 500 {
					c.View(keyOf(id%3), func(value []byte) {
						time.Sleep(10 * time.Millisecond)
						assert.Equal(t, valueOf(id%3, 8), value[:8])
					})
				}
			})
		}
		time.Sleep(10 * time.Millisecond)
		assert.NoError(t, c.Set(keyOf(3), valueOf(3, mib)))
		group.Wait()
	})
}

func TestAllGivesEachLastingKeyOnceWhileTheIndexGrowsAndShrinks(t *testing.T) {
	const lasting, passing = 500, 12_000
	c := newCache(t, 4*mib)
	fill(t, c, 0, lasting, 8)
	seen, steps := map[string][]byte{}, 0
	for key, value := range c.All() {
		require.NotContains(t, seen, string(key))
		seen[string(key)] = value
		switch steps++; steps {
		case 100:
			fill(t, c, lasting, passing, 8)
		case 900:
			for i := lasting; i < passing; i++ {
				c.Delete(keyOf(i))
			}
		}
	}
	for i := range lasting {
		require.Equal(t, valueOf(i, 8), seen[string(keyOf(i))])
	}
	for range c.All() {
		break
	}
	assert.Zero(t, c.Stats().Hits)
}

func TestKeysWithOneHashHaveAnOrder(t *testing.T) {
	p := position{started: true, hash: 5, key: []byte("b")}
	assert.False(t, p.isBefore(4, []byte("c")))
	assert.False(t, p.isBefore(5, []byte("b")))
	assert.True(t, p.isBefore(5, []byte("c")))
	assert.True(t, (&position{}).isBefore(0, nil))
}

func TestAClosedCacheMissesAndRefuses(t *testing.T) {
	c := newCache(t, mib)
	fill(t, c, 0, 100, 8)
	var file bytes.Buffer
	require.NoError(t, c.Save(&file))
	require.NoError(t, c.Close())

	assert.Zero(t, present(t, c, 0, 100, 8))
	assert.False(t, c.View(keyOf(0), nil))
	assert.False(t, c.Delete(keyOf(0)))
	assert.Zero(t, c.Len())
	assert.Zero(t, c.Stats().Footprint)
	for range c.All() {
		t.Error("an entry")
	}
	for i, err := range []error{
		c.Set(nil, nil), c.Set(nil, valueOf(0, 200*kib)), c.SetWithTTL(nil, nil, 1), c.SetWithTTL(nil, nil, 0),
		c.Clear(), c.SetLimit(mib), c.Load(&file), c.Save(&file),
	} {
		assert.ErrorIs(t, err, ErrClosed, i)
	}
}

func BenchmarkGet(b *testing.B) {
	const entries = 1 << 19
	c := newCache(b, 256*mib)
	fill(b, c, 0, entries, 256)
	buffer := make([]byte, 0, 256)
	for i := 0; b.Loop(); i += 40503 {
		c.Get(buffer, keyOf(i%entries))
	}
}

func BenchmarkSetWithEviction(b *testing.B) {
	for _, size := range []int{0, 256, 4 * kib, 100 * kib} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			c, i := newCache(b, 64*mib), 64*mib/(size+24)
			fill(b, c, 0, i, size)
			for ; b.Loop(); i++ {
				_ = c.Set(keyOf(i), valueOf(0, size))
			}
		})
	}
}
