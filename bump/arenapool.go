package bump

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/janitor"
)

// ArenaPool lends an [Arena] to each request, and keeps the idle ones warm. It is
// safe for any number of goroutines.
//
//	arena := pool.Get()
//	defer pool.Put(arena)
//
// An arena that stays idle for 4 seconds, or for two collections, gives its chunks
// back to the parent. If the parent refuses an arena a chunk, the idle arenas give
// theirs back first.
//
// The pool calls its parent under a mutex, and at any time until it is closed.
// So close the pool before the parent. A parent that other code uses too must
// itself be goroutine-safe.
type ArenaPool struct {
	parent    alloc.Allocator
	chunkSize uintptr
	idle      sync.Pool // of *ticket
	closed    atomic.Bool
	chore     janitor.Chore

	mu     sync.Mutex
	arenas map[*Arena]struct{} // the lent and the idle
	failed error               // the first panic of the parent's in the background
}

// ticket stands for an idle arena in the sync.Pool. The collector watches the
// ticket and not the arena, whose blocks may be in use when nothing refers to it.
type ticket struct{ arena *Arena }

// loan ties an arena to its pool.
type loan struct {
	pool   *ArenaPool
	isIdle atomic.Bool // whoever clears it has the arena
	stale  atomic.Bool // it has not been put back in this period
	ticket *ticket     // keeps the ticket alive while the arena is lent, and is nil otherwise
}

// NewArenaPool returns a pool of arenas that take their chunks from parent.
func NewArenaPool(parent alloc.Allocator, opts ...ArenaOption) (*ArenaPool, error) {
	model, err := NewArena(parent, opts...)
	if err != nil {
		return nil, err
	}
	p := &ArenaPool{parent: alloc.NewLocked(parent), chunkSize: model.chunks.first, arenas: map[*Arena]struct{}{}}
	p.chore.Do = p.closeStale
	return p, nil
}

// Get returns an empty arena. Once the pool is closed, it returns a closed one.
func (p *ArenaPool) Get() *Arena {
	for {
		t, ok := p.idle.Get().(*ticket)
		if !ok {
			return p.open()
		}
		if a := t.arena; a.loan.isIdle.Swap(false) {
			a.loan.ticket = t
			return a
		}
	}
}

func (p *ArenaPool) open() *Arena {
	a := newArena(p.parent, p.chunkSize)
	a.loan = &loan{pool: p, ticket: &ticket{a}}
	p.mu.Lock()
	defer p.mu.Unlock()
	if a.chunks.closed = p.closed.Load(); !a.chunks.closed {
		p.arenas[a] = struct{}{}
		runtime.AddCleanup(a.loan.ticket, p.dropped, a)
	}
	return a
}

// Put resets a and takes it back. Neither a nor its blocks may be used afterwards.
// An arena that is never put back or closed keeps its chunks for ever.
//
// Put panics if a is not from this pool, or if it sees that a is back already.
func (p *ArenaPool) Put(a *Arena) {
	if a == nil || a.loan == nil || a.loan.pool != p {
		panic(design + ": the arena does not belong to this pool")
	}
	if a.chunks.closed {
		return
	}
	t := a.loan.ticket
	if t == nil {
		panic(design + ": the arena is already back in its pool")
	}
	a.loan.ticket = nil
	a.Reset()
	if a.loan.stale.Load() {
		a.loan.stale.Store(false)
	}
	a.loan.isIdle.Store(true)
	p.idle.Put(t)
	p.chore.Request()
	if p.closed.Load() { // Close may have passed a while it was lent.
		p.mu.Lock()
		defer p.mu.Unlock()
		p.closeIfIdle(a)
	}
}

// Close gives back the chunks of the idle arenas. An arena that is lent goes on
// working, and gives its chunks back in Put. Close may be called again.
//
// If the parent panicked when an idle arena was dropped, as a closed one
// may, nobody could recover. Close returns that panic as an error.
func (p *ArenaPool) Close() error {
	p.closed.Store(true)
	p.closeIdle()
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.failed
}

// closeIdle closes the idle arenas. Get skips their tickets.
func (p *ArenaPool) closeIdle() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for a := range p.arenas {
		p.closeIfIdle(a)
	}
}

// closeIfIdle needs p.mu, so that Close waits for it.
func (p *ArenaPool) closeIfIdle(a *Arena) {
	if a.loan.isIdle.CompareAndSwap(true, false) {
		delete(p.arenas, a)
		a.close()
	}
}

// closeStale is called once a period, for as long as some arenas are idle. The
// collector alone would not do: a program that works off Go's heap seldom collects.
func (p *ArenaPool) closeStale() (again bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for a := range p.arenas {
		if a.loan.stale.Swap(true) {
			p.closeInBackground(a)
		}
		again = again || a.loan.isIdle.Load()
	}
	return again
}

// dropped runs on the runtime's goroutine, once a's ticket is unreachable.
func (p *ArenaPool) dropped(a *Arena) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closeInBackground(a)
}

// closeInBackground is closeIfIdle where a panic would end the program.
func (p *ArenaPool) closeInBackground(a *Arena) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if r := recover(); r != nil && p.failed == nil {
			p.failed = fmt.Errorf("%s: the parent panicked when an idle arena was dropped: %v", design, r)
		}
	}()
	p.closeIfIdle(a)
}

// forget lets go of a lent arena that its user closes.
func (p *ArenaPool) forget(a *Arena) {
	p.mu.Lock()
	defer p.mu.Unlock()
	a.loan.isIdle.Store(false)
	a.loan.ticket = nil
	delete(p.arenas, a)
}
