package offheap

import (
	"errors"
	"fmt"
	"runtime"
	"sync"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/offheap/internal/pages"
)

// ErrClosed is the error of allocating through a closed [Heap] or [Local].
var ErrClosed = errors.New("offheap: closed")

// Heap is a general-purpose allocator, safe for any number of goroutines.
//
// Its memory stays mapped until Close, even if the Heap itself is dropped.
type Heap struct {
	seats   [seatCount]seat
	central central
	limit   uintptr

	// Locks are taken in this order: spareMu, mu, any caches', one shard's, and
	// the page heap's.
	spareMu sync.Mutex
	spare   *cache

	mu      sync.Mutex
	closed  bool
	caches  []*cache
	tenants [maxShards]int // how many caches each shard is home to
	large   tally          // what closed caches had counted
	swept   uintptr        // the bytes of pages in use after the last sweep
	retired sync.Pool      // of *cache
}

// New returns an empty heap. It reserves address space for twice the machine's
// memory, and at least 64 GiB, or for less if the host refuses that much.
func New(opts ...Option) (*Heap, error) {
	config := pages.Config{Limit: pages.NoLimit, Adaptive: true}
	if err := contract.Configure((*options)(&config), opts); err != nil {
		return nil, fmt.Errorf("offheap: %w", err)
	}
	if config.Limit < minLimit() {
		return nil, fmt.Errorf("offheap: a limit of %d bytes is below the least that works, %d", config.Limit, minLimit())
	}
	p, err := reservePages(config)
	if err != nil {
		return nil, fmt.Errorf("offheap: reserve a heap: %w: %w", alloc.ErrOutOfMemory, err)
	}
	h := &Heap{limit: config.Limit}
	h.central.init(p, max(runtime.NumCPU(), runtime.GOMAXPROCS(0)))
	return h, nil
}

// minLimit leaves room for a span of some class beside the heap's own records.
func minLimit() uintptr { return 32<<10 + 8*host.PageSize() }

// maxCapacity is a variable for the sake of tests under an emulator.
var maxCapacity uintptr = pages.MaxBytes

// reservePages chooses a capacity and makes the page heap.
func reservePages(config pages.Config) (*pages.Heap, error) {
	const least, usual, perLimit = 4 << 20, 64 << 30, 16
	physical, _ := host.PhysicalMemory()
	config.Capacity = min(max(2*uintptr(physical), usual), maxCapacity)
	if config.Limit < config.Capacity/perLimit {
		// Address space beyond the limit lets a block fit when the free pages
		// are scattered.
		config.Capacity = max(config.Limit*perLimit, least)
	}
	p, err := pages.New(config)
	if err == nil {
		return p, nil
	}
	for config.Capacity /= 2; config.Capacity >= 2*least; config.Capacity /= 2 {
		// Address space is short, and the Go runtime dies without it. So take
		// only half of the most that can be had.
		if probe, refused := host.Reserve(config.Capacity, 0); refused == nil {
			probe.Release() // if that fails there is only less to be had
			half := config
			half.Capacity /= 2
			if p, err = pages.New(half); err == nil {
				return p, nil
			}
		}
	}
	return nil, err
}

// couldHold reports whether a block might fit if the heap were empty.
func (h *Heap) couldHold(size, align uintptr) bool {
	return size <= h.limit && max(size, align) <= h.central.pages.Cap()
}

// Stats returns the heap's figures, which are exact if no other call is in
// progress. Its cost grows with the number of handles; allocating pays nothing
// for it. The footprint leaves out the handles, which are Go memory. After
// Close all figures are zero.
func (h *Heap) Stats() alloc.Stats {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return alloc.Stats{}
	}
	var counts [endClass]int
	h.central.addOut(&counts)
	live := h.large
	for _, c := range h.caches {
		c.mu.Lock()
		for k := firstClass; k < endClass; k++ {
			counts[k] -= c.stacks[k].len()
		}
		live.add(c.large.blocks, c.large.bytes)
		c.mu.Unlock()
	}
	for k := firstClass; k < endClass; k++ {
		live.add(counts[k], counts[k]*int(k.size()))
	}
	// On a busy heap the parts were read at different moments.
	footprint := h.central.pages.Footprint()
	return alloc.Stats{Blocks: max(live.blocks, 0), InUse: min(uintptr(max(live.bytes, 0)), footprint), Footprint: footprint}
}

// Trim returns every free page to the host, after emptying the cache of every
// processor and of every open [Local]. To empty them it stops the world for a
// moment, as [runtime.ReadMemStats] does.
func (h *Heap) Trim() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.closed {
		h.emptyCaches()
		h.central.trim()
	}
}

// Close frees every block and gives all memory back to the host. Afterwards
// allocating through any handle gives [ErrClosed], and freeing does nothing.
// Closing twice is harmless. Like Trim, it may stop the world for a moment.
//
// No block may be in use, and no call on a [Local] in progress. [Heap.Free] may
// be in progress, so a finalizer can call it at any time.
func (h *Heap) Close() error {
	if !h.shut() {
		return nil
	}
	// No call can start on the memory now. Wait for those that already have.
	h.awaitPinned()
	h.spareMu.Lock()
	defer h.spareMu.Unlock()
	if err := h.central.pages.Close(); err != nil {
		return fmt.Errorf("offheap: close: %w", err)
	}
	return nil
}

// shut closes the heap to new calls, and reports whether it was open.
func (h *Heap) shut() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return false
	}
	for _, c := range h.caches {
		c.mu.Lock()
		c.shut()
		c.mu.Unlock()
	}
	h.closed, h.caches = true, nil
	return true
}
