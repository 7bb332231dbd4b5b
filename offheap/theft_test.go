package offheap

import (
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The tests here stop an owner in the middle of a fast path, which a stress
// test does only by luck.

// stocked returns a heap, and a Local whose cache has several blocks of class k.
func stocked(t *testing.T) (h *Heap, l *Local, k class) {
	h, err := New()
	require.NoError(t, err)
	l, k = h.Local(), classFor(64, mallocAlign)
	t.Cleanup(func() {
		l.Close()
		require.NoError(t, h.Close())
	})
	for l.cache.stacks[k].len() < 4 {
		_, err := l.Malloc(64)
		require.NoError(t, err)
	}
	return h, l, k
}

// whilePinned calls pinned under a pin on a processor's cache, and meanwhile
// calls other on another processor. The function pinned must not block.
func whilePinned(t *testing.T, h *Heap, pinned func(*cache), other func()) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection would wait for the pin
	for i := range min(seatCount, 64) {              // whichever seat the pin gets has a cache
		h.seats[i].opened.Store(true)
		h.seats[i].cache.Store(h.openCache())
	}
	var waiting, started atomic.Bool
	done := make(chan struct{})
	go func() {
		defer close(done)
		for waiting.Store(true); !started.Load(); {
		}
		other()
	}()
	for !waiting.Load() {
		runtime.Gosched()
	}
	pin := h.pin()
	started.Store(true)
	pinned(h.cacheOf(pin))
	pin.release()
	<-done
}

// spinUntil reports whether cond became true in time. It does not block.
func spinUntil(patience time.Duration, cond func() bool) bool {
	for start := time.Now(); time.Since(start) < patience; {
		if cond() {
			return true
		}
	}
	return cond()
}

func TestAFrozenStackRefusesPopsAndKeepsLaterPushes(t *testing.T) {
	h, l, k := stocked(t)
	c := l.cache
	mine, _ := c.pop(k)
	live := h.Stats().Blocks

	theft := theft{victim: c}
	theft.freeze()
	_, ok := c.pop(k)
	assert.False(t, ok, "the thief may already count on that block")
	theft.measure()
	require.True(t, c.push(k, mine))
	theft.finish()

	assert.Equal(t, live-1, h.Stats().Blocks)
	assert.NoError(t, h.Check())
	b, ok := c.pop(k)
	assert.True(t, ok && b == mine)
	_, ok = c.pop(k)
	assert.False(t, ok, "the rest were stolen")
}

func TestATheftMayFindAFailingPopHalfDone(t *testing.T) {
	h, l, _ := stocked(t)
	live := h.Stats().Blocks
	theft := theft{victim: l.cache}
	theft.freeze()
	for k := firstClass; k < endClass; k++ { // all but one are empty
		l.cache.stacks[k].top--
	}
	theft.measure()
	theft.finish()
	for k := firstClass; k < endClass; k++ {
		l.cache.stacks[k].top++
	}
	assert.Equal(t, live, h.Stats().Blocks)
	assert.NoError(t, h.Check())
}

func TestNoCacheCanRefillBeforeTheRetry(t *testing.T) {
	h, l, _ := stocked(t)
	idle, retried := h.Local(), false
	defer idle.Close()
	h.reclaim(l.cache, func() {
		retried = true
		for _, c := range []*cache{l.cache, idle.cache} {
			assert.True(t, c.isEmpty())
			if c.mu.TryLock() {
				t.Error("a cache is not locked")
				c.mu.Unlock()
			}
		}
	})
	assert.True(t, retried)
}

func TestCloseWaitsForAPinnedCall(t *testing.T) {
	h, _, _ := stocked(t)
	var closed atomic.Bool
	var shut, early bool
	whilePinned(t, h, func(c *cache) {
		shut = spinUntil(time.Minute, func() bool { return c.stacks[firstClass].floor.Load() == frozen })
		early = spinUntil(100*time.Millisecond, closed.Load)
	}, func() {
		assert.NoError(t, h.Close())
		closed.Store(true)
	})
	assert.True(t, shut)
	assert.False(t, early, "the pinned call could still have read a label")
}
