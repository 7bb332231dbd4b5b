package cache

import (
	"bytes"
	"context"
	"errors"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var theKey = []byte("key")

// slowly returns a load that takes a minute, unless its context ends.
func slowly(value string) func(context.Context) (Item, error) {
	return func(ctx context.Context) (Item, error) {
		select {
		case <-ctx.Done():
			return Item{}, ctx.Err()
		case <-time.After(time.Minute):
			return Item{Value: []byte(value)}, nil
		}
	}
}

// expectLoad calls GetOrLoad in the group, and returns once that call waits.
func expectLoad(t *testing.T, group *sync.WaitGroup, c *Cache, load func(context.Context) (Item, error), want string) {
	group.Go(func() {
		got, err := c.GetOrLoad(t.Context(), []byte(">"), theKey, load)
		assert.NoError(t, err)
		assert.Equal(t, ">"+want, string(got))
	})
	synctest.Wait()
}

func TestOneLoadServesEveryCallerAndEachCountsOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, mib, WithTTL(time.Hour))
		var group sync.WaitGroup
		expectLoad(t, &group, c, slowly("first"), "first")
		for range 9 {
			expectLoad(t, &group, c, nil, "first")
		}
		group.Wait()
		expectLoad(t, &group, c, nil, "first")
		item, _ := c.Peek(nil, theKey)
		assert.Equal(t, time.Hour, item.TTL)
		assert.Equal(t, []uint64{1, 10}, []uint64{c.Stats().Hits, c.Stats().Misses})
	})
}

func TestTheFirstCallerLeavesWithoutFailingTheOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type name struct{}
		c, start := newCache(t, mib), time.Now()
		ctx, cancel := context.WithTimeout(context.WithValue(t.Context(), name{}, "first"), time.Second)
		defer cancel()
		var group sync.WaitGroup
		group.Go(func() {
			got, err := c.GetOrLoad(ctx, []byte(">"), theKey, func(ctx context.Context) (Item, error) {
				return slowly(ctx.Value(name{}).(string))(ctx)
			})
			assert.Equal(t, []any{">", context.DeadlineExceeded, time.Second}, []any{string(got), err, time.Since(start)})
		})
		synctest.Wait()
		expectLoad(t, &group, c, nil, "first")
		group.Wait()
	})
}

func TestALoadThatEveryCallerHasLeftIsCancelledAndNotJoined(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, mib)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := c.GetOrLoad(ctx, nil, theKey, func(ctx context.Context) (Item, error) {
			<-ctx.Done()
			time.Sleep(time.Second)
			return Item{Value: []byte("abandoned")}, nil
		})
		require.ErrorIs(t, err, context.DeadlineExceeded)
		_, err = c.GetOrLoad(ctx, nil, theKey, nil)
		require.ErrorIs(t, err, context.DeadlineExceeded, "an ended context starts no load")

		var group sync.WaitGroup
		expectLoad(t, &group, c, slowly("second"), "second")
		group.Wait()
		assert.Equal(t, map[string]string{"key": "second"}, contents(c))
	})
}

func TestAFailedLoadReachesEveryCallerAndStoresNothing(t *testing.T) {
	broken := errors.New("broken")
	for name, test := range map[string]struct {
		end          func() error
		err, panicOf error
	}{
		"error":  {end: func() error { return broken }, err: broken},
		"panic":  {end: func() error { panic(broken) }, panicOf: broken},
		"Goexit": {end: func() error { runtime.Goexit(); return nil }, err: errLoadExited},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := newCache(t, mib)
			var group sync.WaitGroup
			for range 3 {
				group.Go(func() {
					defer func() {
						panicked, _ := recover().(error)
						if assert.ErrorIs(t, panicked, test.panicOf, name) && panicked != nil {
							assert.ErrorContains(t, panicked, "flight_test.go")
						}
					}()
					_, err := c.GetOrLoad(t.Context(), nil, theKey, func(context.Context) (Item, error) {
						time.Sleep(time.Second)
						return Item{Value: []byte("partial")}, test.end()
					})
					assert.ErrorIs(t, err, test.err, name)
				})
			}
			group.Wait()
			assert.Zero(t, c.Len(), name)
			expectLoad(t, &group, c, slowly("again"), "again")
			group.Wait()
		})
	}
}

func TestAChangeDuringALoadWinsOverIt(t *testing.T) {
	update := func(c *Cache, next Item) error {
		return c.Update(theKey, func(Item, bool) (Item, bool) { return next, true })
	}
	for name, test := range map[string]struct {
		change func(*Cache) error
		want   string
	}{
		"Set":             {func(c *Cache) error { return c.Set(theKey, []byte("new")) }, "new"},
		"Update":          {func(c *Cache) error { return update(c, Item{Value: []byte("new")}) }, "new"},
		"deleting Update": {func(c *Cache) error { return update(c, Item{TTL: -1}) }, ""},
		"Delete":          {func(c *Cache) error { c.Delete(theKey); return nil }, ""},
		"DeleteFunc":      {func(c *Cache) error { c.DeleteFunc(func(_, _ []byte) bool { return true }); return nil }, ""},
		"no time to live": {func(c *Cache) error { return c.SetWithTTL(theKey, nil, 0) }, ""},
		"Clear":           {(*Cache).Clear, ""},
		"Close":           {(*Cache).Close, ""},
		"another key":     {func(c *Cache) error { return c.Set(nil, nil) }, "loaded"},
		"an older snapshot": {func(c *Cache) error {
			return c.Load(bytes.NewReader(framed(append(recordHeader{keySize: 3, valueSize: 3}.append(nil), "keyold"...))))
		}, "loaded"},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := newCache(t, mib)
			var group sync.WaitGroup
			expectLoad(t, &group, c, slowly("loaded"), "loaded")
			require.NoError(t, test.change(c))
			group.Wait()
			assert.Equal(t, test.want, contents(c)["key"], name)
		})
	}
}

func TestACallerAfterADeleteDoesNotJoinTheOlderLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, mib)
		var group sync.WaitGroup
		expectLoad(t, &group, c, slowly("stale"), "stale")
		time.Sleep(time.Second)
		c.Delete(theKey)
		expectLoad(t, &group, c, slowly("fresh"), "fresh")
		group.Wait()
		assert.Equal(t, "fresh", contents(c)["key"])
	})
}

func TestCallersGetALoadedValueThatCannotBeKept(t *testing.T) {
	c := newCache(t, mib)
	for _, item := range []Item{{Value: valueOf(0, mib)}, {Value: valueOf(0, 8), TTL: -1}} {
		got, err := c.GetOrLoad(t.Context(), nil, theKey, func(context.Context) (Item, error) { return item, nil })
		require.NoError(t, err)
		assert.True(t, bytes.Equal(item.Value, got))
		assert.Zero(t, c.Len())
	}
	require.NoError(t, c.Close())
	_, err := c.GetOrLoad(t.Context(), nil, theKey, nil)
	assert.ErrorIs(t, err, ErrClosed)
}

func TestAHitAllocatesNothingEvenForALongStringKey(t *testing.T) {
	c, key, buffer := newCache(t, mib), strings.Repeat("k", 100), make([]byte, 0, 8)
	ctx, load := t.Context(), slowly("")
	require.NoError(t, c.Set([]byte(key), []byte("value")))
	for name, read := range map[string]func(){
		"Get":       func() { c.Get(buffer, []byte(key)) },
		"Peek":      func() { c.Peek(buffer, []byte(key)) },
		"View":      func() { c.View([]byte(key), func([]byte) {}) },
		"GetOrLoad": func() { _, _ = c.GetOrLoad(ctx, buffer, []byte(key), load) },
		"Delete":    func() { c.Delete([]byte(key[1:])) },
	} {
		assert.Zero(t, testing.AllocsPerRun(10, read), name)
	}
}
