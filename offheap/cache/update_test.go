package cache

import (
	"context"
	"encoding/binary"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func increment(old Item, found bool) (Item, bool) {
	if !found {
		old.Value = make([]byte, 8)
	}
	binary.LittleEndian.PutUint64(old.Value, binary.LittleEndian.Uint64(old.Value)+1)
	return old, true
}

func TestACounterLosesNoUpdate(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(64))
	const goroutines, each = 64, 100
	c := newCache(t, mib)
	var group sync.WaitGroup
	for range goroutines {
		group.Go(func() {
			for range each {
				assert.NoError(t, c.Update(theKey, func(old Item, found bool) (Item, bool) {
					runtime.Gosched()
					return increment(old, found)
				}))
			}
		})
	}
	group.Wait()
	got, _ := c.Get(nil, theKey)
	assert.EqualValues(t, goroutines*each, binary.LittleEndian.Uint64(got))
}

func TestUpdateKeepsSetsOrEndsTheTimeToLive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, mib, WithTTL(time.Hour))
		after := func(change func(old Item) Item) time.Duration {
			require.NoError(t, c.Update(theKey, func(old Item, _ bool) (Item, bool) {
				time.Sleep(time.Second)
				return change(old), true
			}))
			item, _ := c.Peek(nil, theKey)
			return item.TTL
		}
		same := func(old Item) Item { return old }
		assert.Equal(t, time.Hour, after(same), "a new entry lives as one from Set")
		assert.Equal(t, time.Hour-time.Second, after(same))
		for _, ttl := range []time.Duration{time.Minute, Forever} {
			assert.Equal(t, ttl, after(func(Item) Item { return Item{TTL: ttl} }))
		}
		assert.Equal(t, Forever, after(same))
		after(func(Item) Item { return Item{TTL: -1} })
		assert.Zero(t, c.Len())
		assert.Zero(t, c.Stats().Hits+c.Stats().Misses)
	})
}

func TestAnUpdateThatDeclinesFailsOrPanicsChangesNothing(t *testing.T) {
	c := newCache(t, mib)
	require.NoError(t, c.Set(theKey, []byte("old")))
	assert.NoError(t, c.Update(theKey, func(old Item, _ bool) (Item, bool) { clear(old.Value); return old, false }))
	assert.ErrorIs(t, c.Update(theKey, func(Item, bool) (Item, bool) { return Item{Value: valueOf(0, mib)}, true }), ErrTooLarge)
	assert.Panics(t, func() { _ = c.Update(theKey, func(Item, bool) (Item, bool) { panic("broken") }) })
	assert.Equal(t, map[string]string{"key": "old"}, contents(c))
	assert.ErrorIs(t, c.Update(theKey, func(old Item, _ bool) (Item, bool) { return old, c.Close() == nil }), ErrClosed)
	assert.ErrorIs(t, c.Update(theKey, increment), ErrClosed)
}

func TestASlowUpdateOfABusyKeyFinishes(t *testing.T) {
	set := func(c *Cache) { _ = c.Set(theKey, make([]byte, 8)) }
	for name, rival := range map[string]func(*Cache){
		"Update":         func(c *Cache) { _ = c.Update(theKey, increment) },
		"Set":            set,
		"Delete and Set": func(c *Cache) { c.Delete(theKey); set(c) },
		"GetOrLoad": func(c *Cache) {
			_, _ = c.GetOrLoad(context.Background(), nil, theKey, func(context.Context) (Item, error) {
				return Item{Value: make([]byte, 8), TTL: 20 * time.Millisecond}, nil
			})
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			c, calls := newCache(t, mib), 0
			var done atomic.Bool
			var group sync.WaitGroup
			group.Go(func() {
				for ; !done.Load(); time.Sleep(7 * time.Millisecond) {
					rival(c)
				}
			})
			assert.NoError(t, c.Update(theKey, func(old Item, found bool) (Item, bool) {
				if calls++; calls > 2*conflictsForTurn {
					t.Errorf("it starves beside %s", name)
					return old, false
				}
				time.Sleep(time.Second)
				return increment(old, found)
			}))
			done.Store(true)
			group.Wait()
		})
	}
}

func TestPeekLeavesNoTrace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, uintptr(roomy()))
		require.NoError(t, c.SetWithTTL(theKey, []byte("value"), time.Minute))
		time.Sleep(time.Second)
		before, file := c.Stats(), save(t, c) // a snapshot has each entry's count of reads
		item, ok := c.Peek([]byte(">"), theKey)
		assert.True(t, ok)
		assert.Equal(t, Item{Value: []byte(">value"), TTL: 59 * time.Second}, item)
		assert.Equal(t, file, save(t, c))

		time.Sleep(59 * time.Second)
		for _, key := range [][]byte{theKey, nil} {
			item, ok = c.Peek([]byte(">"), key)
			assert.False(t, ok)
			assert.Equal(t, Item{Value: []byte(">")}, item)
		}
		assert.Equal(t, before, c.Stats())
	})
}

func TestDeleteFuncDeletesWhatItChooses(t *testing.T) {
	const keys, size = 3000, 50
	c := newCache(t, 4*mib)
	fill(t, c, 0, keys, size)
	assert.Equal(t, keys/2, c.DeleteFunc(func(key, value []byte) bool {
		i := int(binary.LittleEndian.Uint32(key))
		require.Equal(t, valueOf(i, size), value)
		return i < keys/2
	}))
	assert.Equal(t, []int{0, keys / 2}, []int{present(t, c, 0, keys/2, size), present(t, c, keys/2, keys, size)})
	assert.Panics(t, func() { c.DeleteFunc(func(_, _ []byte) bool { panic("broken") }) })
}

func TestDeleteFuncJudgesAReplacedEntryAgain(t *testing.T) {
	renew := func(c *Cache) {
		_ = c.Update(theKey, func(old Item, found bool) (Item, bool) { return Item{Value: old.Value, TTL: time.Hour}, found })
	}
	for name, test := range map[string]struct {
		rival         func(*Cache)
		deleted, left int
	}{
		"a new expiry": {renew, 1, 0},
		"a new value":  {func(c *Cache) { _ = c.Set(theKey, []byte("fresh")) }, 0, 1},
		"a Delete":     {func(c *Cache) { c.Delete(theKey) }, 0, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := newCache(t, mib)
			require.NoError(t, c.Set(theKey, []byte("stale")))
			var done atomic.Bool
			var group sync.WaitGroup
			group.Go(func() {
				for time.Sleep(time.Millisecond); !done.Load(); time.Sleep(7 * time.Millisecond) {
					test.rival(c)
				}
			})
			deleted := c.DeleteFunc(func(_, value []byte) bool {
				time.Sleep(time.Second)
				return string(value) == "stale"
			})
			done.Store(true)
			group.Wait()
			assert.Equal(t, []int{test.deleted, test.left}, []int{deleted, c.Len()}, name)
		})
	}
}

// Keys that came in the order of their hashes would crowd one end of the index.
func TestKeysComeOutSpreadOverTheIndex(t *testing.T) {
	c := newCache(t, 2*leastLimit()) // one shard
	fill(t, c, 0, 1000, 0)
	var quarters [4]int
	seen := 0
	for key := range c.All() {
		quarters[hashOf(c.seed, key)>>62]++
		if seen++; seen == 400 {
			break
		}
	}
	for _, n := range quarters {
		assert.InDelta(t, 100, n, 60)
	}
}
