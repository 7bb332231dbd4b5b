package bump_test

import (
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bump"
	"github.com/heapwright/heapwright/internal/fixture"
	"github.com/heapwright/heapwright/internal/race"
)

func newPool(size int) (*bump.ArenaPool, alloc.Allocator) {
	parent := alloc.NewLocked(newParent(size))
	return fixture.Must(bump.NewArenaPool(parent)), parent
}

// serve runs n requests at once, which each allocate size bytes.
func serve(pool *bump.ArenaPool, n int, size uintptr) {
	arenas := make([]*bump.Arena, n)
	for i := range arenas {
		arenas[i] = pool.Get()
		fixture.Must(arenas[i].Alloc(fixture.Size(size)))
	}
	for _, a := range arenas {
		pool.Put(a)
	}
}

func collectUntil(t *testing.T, done func() bool) {
	t.Helper()
	require.Eventually(t, func() bool { runtime.GC(); return done() }, time.Minute, time.Millisecond)
}

func TestAWarmPoolAllocatesNothingOnTheGoHeap(t *testing.T) {
	if race.Enabled {
		t.Skip("sync.Pool drops items at random under -race")
	}
	pool, _ := newPool(1 << 20)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		a := pool.Get()
		fixture.Must(a.Alloc(fixture.Size(10_000)))
		pool.Put(a)
	}))
}

func TestArenasThatTheCollectorDropsGiveTheirChunksBack(t *testing.T) {
	pool, parent := newPool(1 << 20)
	fixture.Must(pool.Get().Alloc(fixture.Size(8))) // Nothing refers to this arena, but its block is live.
	serve(pool, 20, 1000)
	collectUntil(t, func() bool { return parent.Stats().Blocks <= 1 })
	serve(pool, 20, 1000) // The pool itself is dropped after this.
	collectUntil(t, func() bool { return parent.Stats().Blocks <= 1 })
	assert.Equal(t, 1, parent.Stats().Blocks)
}

func TestALentArenaThatIsClosedIsForgotten(t *testing.T) {
	pool, parent := newPool(1 << 20)
	a := pool.Get()
	fixture.Must(a.Alloc(fixture.Size(8)))
	require.NoError(t, a.Close())
	assert.Zero(t, parent.Stats().Blocks)
	pool.Put(a)
	gone := weak.Make(a)
	collectUntil(t, func() bool { return gone.Value() == nil })
	serve(pool, 1, 8)
}

func TestIdleArenasMakeWayAtTheLimit(t *testing.T) {
	pool, _ := newPool(1 << 20)
	serve(pool, 10, 100_000)
	serve(pool, 1, 1_000_000)
	_, err := pool.Get().Alloc(fixture.Size(2 << 20))
	assert.ErrorIs(t, err, alloc.ErrOutOfMemory)
}

func TestRequestsThatReachTheLimitTogetherAllGetTheIdleMemory(t *testing.T) {
	for range 50 {
		pool, _ := newPool(1 << 20)
		lent := [...]*bump.Arena{pool.Get(), pool.Get(), pool.Get(), pool.Get()}
		serve(pool, 100, 10_000)
		var wg sync.WaitGroup
		for _, a := range lent {
			wg.Go(func() {
				_, err := a.Alloc(fixture.Size(100_000))
				assert.NoError(t, err)
			})
		}
		wg.Wait()
		require.NoError(t, pool.Close())
	}
}

func TestALentArenaOutlivesItsPool(t *testing.T) {
	pool, parent := newPool(1 << 20)
	lent := pool.Get()
	serve(pool, 5, 1000)
	require.NoError(t, pool.Close())
	assert.Zero(t, parent.Stats().Blocks)

	fixture.Must(lent.Alloc(fixture.Size(8)))
	pool.Put(lent)
	assert.Zero(t, parent.Stats().Blocks)

	late := pool.Get()
	_, err := late.Alloc(fixture.Size(8))
	assert.ErrorIs(t, err, bump.ErrClosed)
	pool.Put(late)
}

func TestPutNamesMisuse(t *testing.T) {
	pool, parent := newPool(0)
	other, _ := newPool(0)
	for _, a := range []*bump.Arena{nil, other.Get(), fixture.Must(bump.NewArena(parent))} {
		assert.PanicsWithValue(t, "bump: the arena does not belong to this pool", func() { pool.Put(a) })
	}
	a := pool.Get()
	pool.Put(a)
	assert.PanicsWithValue(t, "bump: the arena is already back in its pool", func() { pool.Put(a) })
}

// gone is a parent that was closed too soon.
type gone struct {
	alloc.Allocator
	called atomic.Bool
}

func (g *gone) Free(unsafe.Pointer, alloc.Layout) {
	g.called.Store(true)
	panic("closed")
}

func TestAParentThatPanicsInACleanupDoesNotEndTheProgram(t *testing.T) {
	parent := &gone{Allocator: newParent(1 << 20)}
	pool := fixture.Must(bump.NewArenaPool(parent))
	serve(pool, 1, 8)
	collectUntil(t, parent.called.Load)
	assert.EqualError(t, pool.Close(), "bump: the parent panicked when an idle arena was dropped: closed")
}

func TestManyGoroutinesShareAPoolThatIsCollectedAndClosed(t *testing.T) {
	parent := newParent(1 << 20) // It is not goroutine-safe, and too small for all.
	pool := fixture.Must(bump.NewArenaPool(parent))
	var wg sync.WaitGroup
	for id := range 8 {
		wg.Go(func() {
			for request := range 300 {
				a := pool.Get()
				assert.Zero(t, a.Stats().Blocks)
				if s, err := alloc.MakeSlice[int32](a, 1, 1<<(request%17)); err == nil {
					s[0] = int32(id)
					runtime.Gosched()
					assert.EqualValues(t, id, s[0])
				}
				pool.Put(a)
				switch {
				case id == 0 && request == 250:
					assert.NoError(t, pool.Close())
				case request%100 == 0:
					runtime.GC()
				}
			}
		})
	}
	wg.Wait()
	require.NoError(t, pool.Close()) // It waits for a cleanup that is under way.
	assert.Zero(t, parent.Stats().Blocks)
}

func TestIdleArenasGoBackWithNoCollection(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	pool, parent := newPool(4 << 20)
	defer pool.Close()
	serve(pool, 20, 100_000)
	require.Eventually(t, func() bool {
		serve(pool, 1, 8)
		return parent.Stats().InUse < 500_000
	}, time.Minute, 100*time.Millisecond)
}
