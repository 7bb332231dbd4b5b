//go:build !heapwright_nolinkname

package offheap

// The tests here stop a goroutine in the middle of a fast path, which a stress
// test does only by luck.

import (
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/offheap/internal/freestack"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// stocked returns a heap, and a stack of a Local's cache that has several blocks.
func stocked(t *testing.T) (*Heap, *freestack.Stack) {
	h, err := New()
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, h.Close()) })
	h.chore.Do = func() bool { return false }
	l := h.Local()
	s := &l.cache.ready.Stacks[sizeclass.For(64, mallocAlign)]
	for s.Len() < 4 {
		_, err := l.Malloc(64)
		require.NoError(t, err)
	}
	return h, s
}

// whilePinned calls pinned under a pin, and meanwhile calls other on another
// processor. The function pinned must not block.
func whilePinned(h *Heap, pinned func(*slot), other func()) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection would wait for the pin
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
	s := h.pin()
	started.Store(true)
	pinned(s)
	s.unpin()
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

// A processor may hold back a pop's store to Top long after the pop has read
// the limit. Here that store comes as late as it can: just before the world stops.
func TestAThiefWaitsForAPopThatItCannotSeeYet(t *testing.T) {
	defer host.RefuseBarrier()() // stopping the world is the barrier that a test can hold up
	h, s := stocked(t)
	live := h.Stats().Blocks
	isFrozen := func() bool { return atomic.LoadUint32(&s.Limit) == 0 }
	var stillFrozen bool
	whilePinned(h, func(*slot) {
		stillFrozen = spinUntil(10*time.Second, isFrozen) &&
			!spinUntil(100*time.Millisecond, func() bool { return h.cacheCount.Load() == 0 })
		lowerTop(s)
	}, h.Trim)
	require.True(t, stillFrozen, "the theft did not wait")
	assert.Equal(t, live+1, h.Stats().Blocks)
	assert.NoError(t, h.Check())
}

//go:norace
func lowerTop(s *freestack.Stack) { s.Top-- }

func TestCloseWaitsForAPinnedFree(t *testing.T) {
	h, _ := stocked(t)
	var closed, begun atomic.Bool
	var shut, early bool
	whilePinned(h, func(s *slot) {
		s.beginFree()
		begun.Store(true)
		shut = spinUntil(time.Minute, h.closed.Load)
		early = spinUntil(100*time.Millisecond, closed.Load)
		s.endFree()
	}, func() {
		spinUntil(time.Minute, begun.Load)
		assert.NoError(t, h.Close())
		closed.Store(true)
	})
	assert.True(t, shut)
	assert.False(t, early, "the pinned call could still have read a label")
}
