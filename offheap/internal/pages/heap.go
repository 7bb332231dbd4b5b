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
// one stay apart, so that it is always known which pages are zero.
package pages

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/heapwright/heapwright/internal/host"
)

const (
	// step is how many pages the top rises at a time. Their records fill a
	// whole host page on every host.
	step Count = 512

	// MaxBytes is the largest capacity. The sum of three counts up to it fits
	// in a Count.
	MaxBytes = 1 << 30 * Size

	// NoLimit is the Limit of a heap that has none.
	NoLimit = ^uintptr(0)
)

var (
	// ErrLimit means that a request would take the footprint past the limit.
	ErrLimit = errors.New("the heap is at its limit")

	errNoAddresses = errors.New("the heap's address space is full")
)

// Config is what a heap is made with.
type Config struct {
	Capacity uintptr // bytes of address space for pages, at most MaxBytes
	Limit    uintptr // the most that the footprint may be
	Retain   uintptr // bytes of dirty pages to keep, unless Adaptive
	Adaptive bool

	HugePages bool

	Marked     bool // see Memory.Mark
	CountMarks bool // whether the marks are part of the footprint
}

// Heap allocates runs of pages. It is safe for any number of goroutines.
type Heap struct {
	Memory
	backing
	capacity Count
	limit    uintptr
	pageCost uintptr // what a page in memory adds to the footprint, but for its record

	topBytes atomic.Uintptr
	refused  atomic.Uint32 // the least Count that passed the limit since the last free

	// away is held for reading by each goroutine that is releasing pages, so
	// taking it for writing waits for them. It comes before mu.
	away sync.RWMutex

	_      [64]byte // keeps the fields that seldom change off the lock's cache line
	mu     sync.Mutex
	closed bool
	top    Page // used + dirty + leaving <= top <= capacity; the rest is clean
	ledger
	ages      list
	keep      retention
	advice    advice
	outliers  outliers
	dirtyRuns index
	cleanRuns index
}

// New reserves a heap's address space.
func New(c Config) (*Heap, error) {
	capacity := Count((c.Capacity+step.Bytes()-1)/step.Bytes()) * step
	memory, size := layOut(capacity, c.Marked)
	backing, err := reserve(size)
	if err != nil {
		return nil, err
	}
	backing.huge = c.HugePages && host.HugePageSize() == hugePage.Bytes()
	h := &Heap{
		Memory:   memory.movedTo(backing.base()),
		backing:  backing,
		capacity: capacity,
		limit:    c.Limit,
		pageCost: Size,
		ages:     emptyList,
	}
	if c.CountMarks {
		h.pageCost += marksSize
	}
	h.refused.Store(uint32(None))
	h.keep.init(c)
	h.dirtyRuns.init()
	h.cleanRuns.init()
	if err := h.grow(step); err != nil {
		return nil, errors.Join(err, h.region.Close())
	}
	return h, nil
}

// Cap returns the bytes of address space that the heap has for pages.
func (h *Heap) Cap() uintptr { return h.capacity.Bytes() }

// Top returns the offset below which pages have labels. It only rises.
func (h *Heap) Top() uintptr { return h.topBytes.Load() }

// Close gives all memory back. Only Pay, Trim and Age may overlap it or follow it.
func (h *Heap) Close() error {
	h.away.Lock()
	defer h.away.Unlock()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
	return errors.Join(h.outliers.close(), h.region.Close())
}

// Grant is memory that has been handed out.
type Grant struct {
	Addr  Addr
	Stale uintptr // the bytes from here on are zero

	credit Count // for Move to give up
}

// request is a wish for pages.
type request struct {
	length  Count
	align   uintptr
	ceiling Page  // the top may rise this far for it
	credit  Count // used pages that will be released as these are filled
}

// Recycle is AllocSpan from dirty pages only, so it never raises the footprint.
func (h *Heap) Recycle(n Count) (g Grant, ok bool) {
	if h.WasRefused(n) {
		return g, false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if p := h.dirtyRuns.find(&h.Memory, n, Size); p != None {
		return Grant{Addr: h.Addr(p), Stale: h.carve(plot{p, Run{p, n}}).Bytes()}, true
	}
	return g, false
}

// AllocSpan returns a short run of n pages.
func (h *Heap) AllocSpan(n Count) (Grant, error) {
	return h.alloc(request{length: n, align: Size, ceiling: h.capacity})
}

// AllocBlock returns n pages at a multiple of align. They are a run if there
// are addresses for one, and otherwise an outlier.
func (h *Heap) AllocBlock(n Count, align uintptr) (Grant, error) {
	return h.allocBlock(request{length: n, align: align})
}

func (h *Heap) allocBlock(r request) (Grant, error) {
	r.ceiling = h.blockCeiling()
	g, err := h.alloc(r)
	if errors.Is(err, errNoAddresses) {
		return h.allocOutlier(r)
	}
	return g, err
}

// blockCeiling leaves some addresses to spans, which cannot be outliers.
func (h *Heap) blockCeiling() Page { return h.capacity - h.capacity/8/step*step }

func (h *Heap) alloc(r request) (g Grant, err error) {
	if r.credit == 0 && h.WasRefused(r.length) {
		return g, ErrLimit
	}
	purged := false
	err = h.makingRoom(func() (short Count, err error) {
		p, err := h.place(r)
		if err == nil {
			g, short, err = h.occupy(p, r.credit)
		} else if err != ErrLimit && !purged {
			// Purged pages are zero, and merge with the clean runs between them.
			short, purged = h.dirty, true
		}
		if err == ErrLimit && short == 0 && r.align <= Size && h.leaving == 0 {
			h.refused.Store(min(h.refused.Load(), uint32(r.length)))
		}
		return short, err
	})
	return g, err
}

// WasRefused reports whether a request is sure to pass the limit again.
func (h *Heap) WasRefused(n Count) bool { return uint32(n) >= h.refused.Load() }

// place chooses the pages for a request, and raises the top if it must.
func (h *Heap) place(r request) (plot, error) {
	at := func(first Page) (plot, error) {
		return plot{first, Run{first + h.padding(first, r.align), r.length}}, nil
	}
	if p := h.dirtyRuns.find(&h.Memory, r.length, r.align); p != None {
		return at(p)
	}
	if !h.couldAfford(r.length - r.credit) {
		if p := h.dirtyRuns.search(&h.Memory, r.length, r.align); p != None {
			return at(p)
		}
		return plot{}, ErrLimit
	}
	p := h.cleanRuns.find(&h.Memory, r.length, r.align)
	if p == None {
		p = h.before(h.top, clean).Start
	}
	if r.align <= Size {
		p = h.before(p, dirty).Start // those pages are in memory already
	}
	err := errNoAddresses
	if end := uintptr(p) + uintptr(r.length) + -uintptr(h.Addr(p))&(r.align-1)/Size; end <= uintptr(max(r.ceiling, h.top)) {
		if err = h.grow(Page(end)); err == nil {
			return at(p)
		}
	}
	if p := h.cleanRuns.search(&h.Memory, r.length, r.align); p != None {
		return at(p)
	}
	return plot{}, err
}

// occupy takes p into use. If that would pass the limit, it returns how many
// dirty pages would have to be purged first.
func (h *Heap) occupy(p plot, credit Count) (g Grant, short Count, err error) {
	fresh, _ := h.survey(p)
	if short, err := h.admit(fresh, credit); err != nil {
		return g, short, err
	}
	if fresh > 0 && h.onDemand {
		records := h.recordsOf(between(p.Start-min(p.Start, 1), min(p.End()+1, h.top)))
		if err := h.commit(h.dataOf(p.Run), h.marksOf(p.Run), records); err != nil {
			return g, h.dirty, err // they are charged for too
		}
	}
	g = Grant{h.Addr(p.Start), h.carve(p).Bytes(), min(fresh, credit)}
	h.credit += g.credit
	if fresh > 0 {
		atTheEnd := p.first == p.Start && h.after(p.End(), clean).End() == h.top
		h.adviseHugePages(between(p.End()-fresh, p.End()), atTheEnd)
		h.notePeak()
	}
	return g, 0, nil
}

// grow raises the top to at least end. The added pages are clean.
func (h *Heap) grow(end Page) error {
	if end <= h.top {
		return nil
	}
	added := between(h.top, (end+step-1)/step*step)
	err := h.commit(h.labelsOf(added))
	if err == nil && h.onDemand {
		err = h.commit(h.recordsOf(Run{added.Start, 1}), h.recordsOf(Run{added.End() - 1, 1}))
	} else if err == nil {
		err = h.commit(h.recordsOf(added), h.marksOf(added), h.dataOf(added))
	}
	if err != nil {
		return err
	}
	h.top = added.End()
	h.topBytes.Store(h.top.Bytes())
	h.mergeClean(added)
	return nil
}

// Free frees the used run that starts at p.
func (h *Heap) Free(p Page) Debt { return h.Shrink(p, 0) }

// Shrink frees all but the first n pages of the used run at p, which is longer.
func (h *Heap) Shrink(p Page, n Count) Debt {
	h.mu.Lock()
	defer h.mu.Unlock()
	kept, rest := h.RunAt(p).Split(n)
	if n > 0 {
		h.tag(kept, used)
	}
	h.used -= rest.Length
	h.merge(rest, dirty)
	return h.freed()
}

// Extend makes the used run at p n pages long, if the pages after it are free
// and within the limit. It returns the added pages.
func (h *Heap) Extend(p Page, n Count) (added Grant, ok bool) {
	err := h.makingRoom(func() (short Count, err error) {
		end := h.RunAt(p).End()
		more := plot{end, between(end, p+n)}
		fresh, free := h.survey(more)
		if !free || more.End() > max(h.blockCeiling(), h.top) {
			return 0, errNoAddresses
		}
		if fresh > 0 && !h.couldAfford(more.Length) {
			return 0, ErrLimit
		}
		if err := h.grow(more.End()); err != nil {
			return 0, err
		}
		if added, short, err = h.occupy(more, 0); err == nil {
			h.tag(Run{p, n}, used)
		}
		return short, err
	})
	return added, err == nil
}
