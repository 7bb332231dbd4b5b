// Package pages is the page-level allocator under offheap. It hands out runs
// of pages in constant time, and decides when free ones go back to the host.
//
// Every page below the top is in exactly one run, and a run is in one state:
//
//	┌──────┬───────┬───────┬──────┬───────┬╌╌╌╌╌╌╌╌╌╌╌╌╌┐
//	│ used │ dirty │ clean │ used │ clean │ uncommitted ╎
//	└──────┴───────┴───────┴──────┴───────┴╌╌╌╌╌╌╌╌╌╌╌╌╌┘
//	                                     top         capacity
//
// A freed run is dirty, and is used again before any clean one because it
// costs no page faults. Purging gives its memory to the host and makes it
// clean. Free neighbours in the same state always merge. A dirty and a clean
// one stay apart, so that it is always known which pages are zero; when that
// is what keeps a request from fitting, everything is purged.
package pages

import (
	"errors"
	"fmt"
	"sync"

	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/vmem"
)

const (
	// step is how many pages are committed at a time. Their records fill a
	// whole host page on every host.
	step Count = 512

	// MaxBytes is the largest capacity. The sum of three counts up to it fits
	// in a Count.
	MaxBytes = 1 << 30 * Size

	// NoLimit is the Limit of a heap that has none.
	NoLimit = ^uintptr(0)
)

// Config is what a heap is made with.
type Config struct {
	Capacity uintptr // bytes of address space for pages, at most MaxBytes
	Limit    uintptr // the most that the footprint may be
	Retain   uintptr // bytes of dirty pages to keep, unless Adaptive
	Adaptive bool
}

// Heap allocates runs of pages. It is safe for any number of goroutines.
type Heap struct {
	Memory
	region   *vmem.Region
	hostPage uintptr
	capacity Count
	limit    uintptr

	_           [64]byte // keeps the fields that never change off the lock's cache line
	mu          sync.Mutex
	closed      bool
	top         Page    // used + dirty <= top <= capacity; the rest is clean
	used, dirty Count   // pages in each state
	hollow      uintptr // the sum of hollowOf over the clean runs
	ages        list
	keep        retention
	dirtyRuns   index
	cleanRuns   index
}

// New reserves a heap's address space.
func New(c Config) (*Heap, error) {
	capacity := Count((c.Capacity+step.Bytes()-1)/step.Bytes()) * step
	region, memory, err := reserve(capacity)
	if err != nil {
		return nil, err
	}
	h := &Heap{Memory: memory, region: region, hostPage: region.PageSize(), capacity: capacity, limit: c.Limit, ages: emptyList}
	// Huge pages would make memory resident that the footprint does not count.
	// They are faster, so without a limit the pages follow the host's policy.
	sparse := h.dataOf(run{}).start
	if c.Limit != NoLimit {
		sparse = region.Cap()
	}
	host.AvoidHugePages(region.Base(), sparse)
	h.keep.init(c, h.age)
	h.dirtyRuns.init()
	h.cleanRuns.init()
	if err := h.grow(step); err != nil {
		return nil, errors.Join(err, region.Close())
	}
	return h, nil
}

// Cap returns the bytes of address space that the heap has for pages.
func (h *Heap) Cap() uintptr { return h.capacity.Bytes() }

// Close gives all memory back. No other call may follow it, or overlap it.
func (h *Heap) Close() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
	h.keep.forget()
	return h.region.Close()
}

// Recycle is Alloc from dirty pages only, so it never raises the footprint.
// It returns None if no dirty run is long enough.
func (h *Heap) Recycle(n Count) Page {
	h.mu.Lock()
	p := h.dirtyRuns.find(&h.Memory, n, Size)
	if p != None {
		h.carve(h.runAt(p), run{p, n}, dirty)
	}
	h.mu.Unlock()
	return p
}

// Alloc returns a run of n pages at a multiple of align, and whether its bytes
// are known to be zero. Both its size and align must be at most Cap.
func (h *Heap) Alloc(n Count, align uintptr) (p Page, zero bool, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := dirty
	if p = h.dirtyRuns.find(&h.Memory, n, align); p == None {
		s = clean
		if p, err = h.findClean(n, align); err != nil {
			return None, false, err
		}
	}
	part := run{p + h.padding(p, align), n}
	h.carve(h.runAt(p), part, s)
	return part.start, s == clean, nil
}

// findClean returns the start of a clean run with room for the request.
func (h *Heap) findClean(n Count, align uintptr) (Page, error) {
	if err := h.admit(n); err != nil {
		return None, err
	}
	for {
		if p := h.cleanRuns.find(&h.Memory, n, align); p != None {
			return p, nil
		}
		last := h.before(h.top, clean)
		need := h.padding(last.start, align) + n
		err := h.grow(need - min(need, last.length))
		if err == nil {
			return last.start, nil
		}
		if h.dirty > 0 && h.purge(0) == nil {
			continue
		}
		if p := h.cleanRuns.search(&h.Memory, n, align); p != None {
			return p, nil
		}
		return None, err
	}
}

// grow raises the top by at least n pages, which are clean.
func (h *Heap) grow(n Count) error {
	if n == 0 {
		return nil
	}
	if n > h.capacity-h.top {
		return fmt.Errorf("no room in %d bytes of address space", h.Cap())
	}
	added := run{h.top, (n + step - 1) / step * step}
	for _, e := range [...]extent{h.recordsOf(added), h.dataOf(added)} {
		if err := h.region.Commit(e.start, e.len()); err != nil {
			return err
		}
	}
	// The added records are untouched; only the old last one needs discarding.
	last := h.before(h.top, clean)
	stale := h.recordsOf(run{last.end() - min(last.length, 1), min(last.length, 1)})
	h.top = added.end()
	h.mergeClean(added, stale)
	return nil
}

// Free frees the run that starts at p.
func (h *Heap) Free(p Page) {
	h.mu.Lock()
	h.release(h.runAt(p))
	h.mu.Unlock()
}

func (h *Heap) release(r run) {
	h.used -= r.length
	h.merge(r, dirty)
	h.shed()
}

// Resize makes the run at p n pages long without moving it, if it can.
func (h *Heap) Resize(p Page, n Count) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	r := h.runAt(p)
	if n > r.length && !h.annex(run{r.end(), n - r.length}) {
		return false
	}
	h.tag(run{p, n}, used)
	if n < r.length {
		h.release(run{p + n, r.length - n})
	}
	return true
}

// annex takes the pages of want into use if they are all free.
func (h *Heap) annex(want run) bool {
	end, fresh := want.start, want.length
	for end < min(want.end(), h.top) && h.record(end).state != used {
		r := h.runAt(end)
		if h.record(end).state == dirty {
			fresh -= min(r.end(), want.end()) - end
		}
		end = r.end()
	}
	if end < min(want.end(), h.top) {
		return false
	}
	if fresh > 0 && !h.affords(fresh) {
		// Purging may make the wanted pages clean too, so ask for them all.
		if h.admit(want.length) != nil {
			return false
		}
	}
	if want.end() > h.top && h.grow(want.end()-h.top) != nil {
		return false
	}
	for p := want.start; p < want.end(); {
		r := h.runAt(p)
		h.carve(r, run{p, min(r.end(), want.end()) - p}, h.record(p).state)
		p = r.end()
	}
	return true
}
