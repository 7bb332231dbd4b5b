package offheap

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/internal/janitor"
	"github.com/heapwright/heapwright/internal/race"
	"github.com/heapwright/heapwright/offheap/internal/central"
	"github.com/heapwright/heapwright/offheap/internal/guard"
	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/profile"
)

const design = "offheap"

// ErrClosed is the error of allocating through a closed [Heap] or [Local].
var ErrClosed = errors.New("offheap: closed")

// Heap is a general-purpose allocator, safe for any number of goroutines.
//
// Its memory stays mapped until Close, even if the Heap itself is dropped.
type Heap struct {
	_       [64]byte // every call reads this line, to check for nil, so nothing may write it
	slots   slots
	central central.Central

	limit   uintptr
	largest uintptr // the bound on a size or an alignment, whatever the limit
	errFull error

	closed     atomic.Bool
	tight      atomic.Bool // a request has not fitted in this period: see limit.go
	stopsWorld atomic.Bool // the last barrier had to
	chore      janitor.Chore
	profile    profile.Profile
	spares     sync.Pool // of *cache: those with no owner and no slot
	_          [64]byte  // the fields above seldom change

	// Locks are taken in this order: trimMu, mu, any caches', one shard's, and
	// the page heap's.
	trimMu     sync.Mutex
	mu         sync.Mutex
	caches     []*cache     // those that are active or idle
	cacheCount atomic.Int64 // len(caches)
	cachesMade atomic.Uint64
	suspect    *cache // the last in which a thief found a block that was freed twice
	budget     budget
}

// New returns an empty heap. It reserves address space for twice the machine's
// memory, and at least 64 GiB, or for less if addresses are short. It gives an
// error while the Go runtime still has enough of them.
func New(opts ...Option) (*Heap, error) {
	o := options{Config: pages.Config{Limit: pages.NoLimit, Adaptive: true}}
	if err := contract.Configure(&o, opts); err != nil {
		return nil, fmt.Errorf("offheap: %w", err)
	}
	if o.Limit < minLimit() {
		return nil, fmt.Errorf("offheap: a limit of %d bytes is below the least that works, %d", o.Limit, minLimit())
	}
	o.Marked, o.CountMarks = o.hardened || race.Enabled, o.hardened
	o.HugePages = o.HugePages && !o.noHugePages
	p, err := reservePages(o.Config)
	if err != nil {
		return nil, fmt.Errorf("offheap: reserve a heap: %w: %w", alloc.ErrOutOfMemory, err)
	}
	var g guard.Guard
	if o.Marked {
		g = guard.New(p.Memory, o.hardened)
	}
	h := &Heap{limit: o.Limit, largest: max(p.Cap(), usualCapacity()), errFull: errFull(o.Limit)}
	h.central.Init(p, g, runtime.NumCPU())
	h.budget.init(max(runtime.NumCPU(), runtime.GOMAXPROCS(0)))
	h.chore.Do = h.tidy
	// A process's first barrier takes milliseconds, which no allocation should wait for.
	h.stopsWorld.Store(!host.Barrier())
	return h, nil
}

// minLimit leaves room for a span of some class beside the heap's own records.
func minLimit() uintptr { return 32<<10 + 8*host.PageSize() }

// Close frees every block and gives all memory back to the host. Afterwards
// allocating through any handle gives [ErrClosed], and freeing does nothing.
// Closing twice is harmless.
//
// No block may be in use, and no call on a [Local] in progress. [Heap.Free] may
// be in progress, so a finalizer can call it at any time.
func (h *Heap) Close() error {
	h.trimMu.Lock()
	defer h.trimMu.Unlock()
	if !h.shut() {
		return nil
	}
	if err := h.central.Pages.Close(); err != nil {
		return fmt.Errorf("offheap: close: %w", err)
	}
	return nil
}

// shut closes the heap to new calls, and waits for those that are using its
// memory. It reports whether the heap was open.
func (h *Heap) shut() bool {
	h.mu.Lock()
	if h.closed.Swap(true) {
		h.mu.Unlock()
		return false
	}
	h.shutGates()
	mayBeFreeing := len(h.caches) > 0
	h.caches = nil
	h.cacheCount.Store(0)
	h.mu.Unlock()
	if mayBeFreeing {
		h.barrier() // a Free stores slot.freeing and then loads a gate, as a pop does its Top and Limit
	}
	for i := range h.slots {
		for h.slots[i].isBusy() {
			runtime.Gosched()
		}
	}
	return true
}

// shutGates sends every owner's next call to the slow path. The caller holds h.mu.
func (h *Heap) shutGates() {
	for _, c := range h.caches {
		c.mu.Lock()
		c.shutGates()
		c.mu.Unlock()
	}
}
