// Package pool hands out runs of pages, and keeps their memory under a limit.
//
// A page is in one of three states:
//
//	┌────────┐  Take   ┌──────┐  Give   ┌───────┐
//	│ vacant │ ──────► │ used │ ──────► │ spare │
//	└────────┘         └──────┘ ◄────── └───────┘
//	     ▲                        Take      │
//	     └───────────── release ────────────┘
//
// Used and spare pages are resident, and vacant ones are only addresses. A pool
// that is asked for runs of one size passes them between used and spare, with no
// system call. If no spare run is long enough, it releases spare pages, wherever
// they lie, and takes as many vacant ones in a row. So n free bytes always serve
// a request for n: the limit is on memory, and addresses are plentiful.
//
// Short runs that last may lie all over an area of addresses, and leave no row
// for a long one. The pool then reserves another area, and keeps short runs out
// of it. Otherwise each area in turn would go the way of the first.
package pool

import (
	"cmp"
	"errors"
	"math"
	"runtime"
	"slices"
	"sync"
	"unsafe"
)

// ErrFull means that Take will succeed once more pages are given back.
var ErrFull = errors.New("the limit is reached")

// errMore means that a step of releasing is done, and more are needed.
var errMore = errors.New("more is to be released")

// Decommits says whether new pools decommit the pages that they release. Windows
// charges for committed pages whether or not they are resident. Other hosts do
// not, and there each decommitted run would cost a mapping. Tests may set it.
var Decommits = runtime.GOOS == "windows"

const (
	maxSpareRuns = 256
	releaseStep  = 4 << 20 // about the most that is released while others wait for the lock
	spareFloor   = 8 << 20 // Give keeps this much spare, or an eighth of what is used,
	spareShare   = 16      // but at most this fraction of the capacity
	gatherShare  = 64      // Take would rather see this fraction spare than release any
	floorShare   = 8       // an area added for a long run serves none under this fraction of it
)

// Run is whole pages in a row.
type Run struct{ Start, Size uintptr }

func (r Run) end() uintptr { return r.Start + r.Size }

// Pointer turns an address inside a run into a pointer.
func Pointer(address uintptr) unsafe.Pointer { return unsafe.Add(nil, address) }

// Pool is safe for any number of goroutines.
type Pool struct {
	mu        sync.Mutex
	decommits bool
	limit     uintptr
	overhead  uintptr // of all the areas
	used      uintptr
	held      uintptr // of the unused bytes, those that requests have gathered
	spare     uintptr // the sum of spareRuns
	spareRuns []Run   // in address order, and no two touch
	areas     []*area
}

// New returns a pool with addresses for its limit, and no memory yet.
func New(limit uintptr) (*Pool, error) {
	p := &Pool{limit: limit, decommits: Decommits, spareRuns: make([]Run, 0, maxSpareRuns+1)}
	return p, p.addArea(0)
}

// capacity is the most that used + spare may be.
func (p *Pool) capacity() uintptr { return p.limit - min(p.overhead, p.limit) }

// Request asks for a run. While the pool is full, it holds the free bytes that it
// has met. So a long run comes together though others keep taking short ones.
type Request struct {
	Size uintptr // a multiple of the page size
	held uintptr
}

// Take returns a run for the request, which may hold anything. Unless the caller
// insists, Take answers ErrFull a little early, since a few more spare runs may
// well merge into one that fits. After an error, call Take again or Cancel.
func (p *Pool) Take(q *Request, insist bool) (r Run, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.held -= q.held
	q.held = min(q.Size, p.unused()-min(p.held, p.unused()))
	p.held += q.held
	if q.held < q.Size {
		return Run{}, ErrFull
	}
	err = p.inSteps(math.MaxInt, func() (err error) {
		r, err = p.take(q.Size, insist)
		return err
	})
	if err == nil {
		p.used += q.Size
		p.held, q.held = p.held-q.held, 0
	}
	return r, err
}

// Cancel frees what a request holds.
func (p *Pool) Cancel(q *Request) {
	if q.held > 0 {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.held, q.held = p.held-q.held, 0
	}
}

func (p *Pool) take(size uintptr, insist bool) (Run, error) {
	if p.used+size > p.capacity() {
		return Run{}, ErrFull // a new area's overhead took the room
	}
	if r, ok := p.takeSpare(size); ok {
		return r, nil
	}
	mustRelease := p.used+p.spare+size > p.capacity()
	if mustRelease && !insist && p.spare < size+p.capacity()/gatherShare && p.spare < p.capacity()/spareShare/2 {
		return Run{}, ErrFull
	}
	return p.takeVacant(size)
}

// takeSpare cuts size bytes from the shortest spare run that has them.
func (p *Pool) takeSpare(size uintptr) (Run, bool) {
	i := p.shortestSpare(size)
	if i < 0 {
		return Run{}, false
	}
	from := p.spareRuns[i]
	if p.spareRuns[i] = (Run{from.Start + size, from.Size - size}); from.Size == size {
		p.spareRuns = slices.Delete(p.spareRuns, i, i+1)
	}
	p.spare -= size
	return Run{from.Start, size}, true
}

// shortestSpare returns the shortest spare run that can serve a request, or -1.
// For a size of 0, any run will do.
func (p *Pool) shortestSpare(size uintptr) int {
	best := -1
	for i, r := range p.spareRuns {
		if r.Size >= size && (best < 0 || r.Size < p.spareRuns[best].Size) && (size == 0 || size >= p.areaOf(r).floor) {
			best = i
		}
	}
	return best
}

func (p *Pool) takeVacant(size uintptr) (Run, error) {
	if err := p.keepSpare(p.capacity() - p.used - size); err != nil {
		return Run{}, err
	}
	for _, a := range p.areas {
		if size < a.floor {
			continue
		}
		if huge, ok := a.nextHugePage(); ok && p.affordsHugePage(size) {
			if err := a.occupyHugePage(huge); err != nil {
				return Run{}, err
			}
			p.addSpare(huge)
			r, _ := p.takeSpare(size)
			return r, nil
		}
		if r, ok := a.find(size); ok {
			return r, a.occupy(r)
		}
	}
	if err := p.addArea(p.floorFor(size)); err != nil {
		return Run{}, err
	}
	return p.take(size, true)
}

// floorFor returns the floor of a new area for a request that no area can serve.
// It is 0 if the pool has no area for runs of every size, or has outgrown those.
func (p *Pool) floorFor(size uintptr) uintptr {
	if slices.ContainsFunc(p.areas, func(a *area) bool { return a.floor == 0 && a.size > p.limit }) {
		return size / floorShare
	}
	return 0
}

// affordsHugePage reports whether a request may be cut from a whole huge page,
// the rest of which is then spare. A pool that holds little stays small.
func (p *Pool) affordsHugePage(size uintptr) bool {
	return size <= hugePage && p.used >= 4*hugePage &&
		p.used+p.spare+hugePage <= p.capacity() && p.spare+hugePage <= p.capacity()/spareShare
}

// Give takes back a run, or whole pages of one.
func (p *Pool) Give(r Run) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.used -= r.Size
	p.addSpare(r)
	// The latest run may stay however long it is, since its like is often next.
	// Pages that the host will not take stay too, and count against the limit.
	_ = p.inSteps(r.Size, func() error {
		keep := min(max(spareFloor, p.used/8), p.capacity()/spareShare)
		return p.keepSpare(min(keep+r.Size, p.unused()))
	})
}

func (p *Pool) unused() uintptr { return p.capacity() - min(p.used, p.capacity()) }

func (p *Pool) addSpare(r Run) {
	p.spare += r.Size
	runs := p.spareRuns
	from, _ := slices.BinarySearchFunc(runs, r.Start, func(r Run, start uintptr) int { return cmp.Compare(r.Start, start) })
	to := from
	if to < len(runs) && runs[to].Start == r.end() {
		r.Size += runs[to].Size
		to++
	}
	if from > 0 && runs[from-1].end() == r.Start {
		from--
		r = Run{runs[from].Start, runs[from].Size + r.Size}
	}
	p.spareRuns = slices.Replace(runs, from, to, r)
}

// inSteps calls f again while it answers errMore, until about so many bytes are
// released. Other goroutines get the lock in between.
func (p *Pool) inSteps(bytes uintptr, f func() error) error {
	for ; ; bytes -= releaseStep {
		if err := f(); err != errMore {
			return err
		} else if bytes <= releaseStep {
			return nil
		}
		p.mu.Unlock()
		runtime.Gosched()
		p.mu.Lock()
	}
}

// keepSpare releases spare runs, shortest first, until at most so many bytes are
// left, or else for one step. It goes on past a run that the host refuses, as it
// does a locked one.
func (p *Pool) keepSpare(bytes uintptr) error {
	before := p.spare
	stepped := func() bool { return before-p.spare >= releaseStep }
	enough := func() bool { return (p.spare <= bytes || stepped()) && len(p.spareRuns) < maxSpareRuns }
	var refusal error
	for !enough() && refusal == nil {
		refusal = p.release(p.shortestSpare(0))
	}
	for i := min(len(p.spareRuns), maxSpareRuns) - 1; !enough() && i >= 0; i-- {
		for runs := len(p.spareRuns); len(p.spareRuns) == runs && !enough(); {
			if p.release(i) != nil {
				break
			}
		}
	}
	switch {
	case p.spare <= bytes:
		return nil
	case stepped():
		return errMore
	}
	return refusal
}

func (p *Pool) areaOf(r Run) *area {
	return p.areas[slices.IndexFunc(p.areas, func(a *area) bool { return a.holds(r) })]
}

// release returns a spare run to the host, or the last step of a long one.
func (p *Pool) release(i int) error {
	run := &p.spareRuns[i]
	part := *run
	if part.Size > releaseStep {
		part.Start = (run.end() - releaseStep) &^ (hugePage - 1) // so that no huge page is split
		part.Start = max(part.Start, run.Start)
		part.Size = run.end() - part.Start
	}
	if err := p.areaOf(part).vacate(part); err != nil {
		return err
	}
	p.spare -= part.Size
	if run.Size -= part.Size; run.Size == 0 {
		p.spareRuns = slices.Delete(p.spareRuns, i, i+1)
	}
	return nil
}

// SetLimit changes the limit. If the used pages pass it, the answer is ErrFull,
// and pages are released as they are given back.
func (p *Pool) SetLimit(limit uintptr) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.limit = limit
	err := p.inSteps(math.MaxInt, func() error { return p.keepSpare(p.unused()) })
	if p.used > p.capacity() {
		return ErrFull
	}
	return err
}

// Trim releases every spare page, and the addresses of areas with no used page.
func (p *Pool) Trim() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	refusal := p.inSteps(p.spare, func() error { return p.keepSpare(0) })
	err := p.closeAreas(func(a *area) bool { return a.resident == p.spareIn(a) })
	if p.spare == 0 {
		return err // what the host refused went with its area
	}
	return errors.Join(err, refusal)
}

// Close gives back all memory and addresses, those of used runs too.
func (p *Pool) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.used = 0
	return p.closeAreas(func(*area) bool { return true })
}

func (p *Pool) spareIn(a *area) (bytes uintptr) {
	for _, r := range p.spareRuns {
		if a.holds(r) {
			bytes += r.Size
		}
	}
	return bytes
}

func (p *Pool) addArea(floor uintptr) error {
	a, err := newArea(p.limit, p.decommits)
	if err == nil {
		a.floor = floor
		p.areas = append(p.areas, a)
		p.overhead += a.overhead()
	}
	return err
}

func (p *Pool) closeAreas(chosen func(*area) bool) (err error) {
	p.areas = slices.DeleteFunc(p.areas, func(a *area) bool {
		if !chosen(a) {
			return false
		}
		p.overhead -= a.overhead()
		p.spare -= p.spareIn(a)
		p.spareRuns = slices.DeleteFunc(p.spareRuns, a.holds)
		err = errors.Join(err, a.region.Close())
		return true
	})
	return err
}

// Usage is how a pool's limit is spent, in bytes.
type Usage struct {
	Used     uintptr
	Spare    uintptr
	Overhead uintptr // set aside for page tables and other records
}

// Usage returns the present figures.
func (p *Pool) Usage() Usage {
	p.mu.Lock()
	defer p.mu.Unlock()
	return Usage{p.used, p.spare, p.overhead}
}
