//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/heapwright/heapwright/internal/host"
)

// Region is a range of a [Space] that raw pointers reach too. For every address
// in it, a pointer and [Space.Read] or [Space.Write], in either mode, see the
// same byte and are refused alike. Pointers do not set Accessed or Dirty.
//
// A page of a region is committed or not. An access to a page that is not
// faults, which kills the program unless it happens under [Region.Catch].
// Offsets and lengths are multiples of [Region.PageSize]. A call that fails
// changes nothing. The collector does not look into a region, so it must not
// hold the only pointer to a Go object.
//
// A Region is an alloc.Source.
type Region struct {
	space *Space
	pages span // linear
	base  unsafe.Pointer
	len   atomic.Uintptr

	// On private memory the region is a run of frames, and window is the arena.
	// On shared memory frames is empty, and window is the region's own.
	window *host.Reservation
	frames span

	// runs is the truth about the pages. The table and the host follow it.
	runs              runs
	old, new, leaving runs // scratch for a change

	aliased bool // two pages may have one frame
	owner   bool // Close closes the memory
	closed  bool
}

// regionFlags has User, since a raw pointer has no mode to be refused for.
const regionFlags = Present | Writable | User

// reserveBase is where Reserve puts its region: far enough from 0 that no small
// integer is an address in it.
const reserveBase = 1 << 40

// Reserve returns a region of size bytes, with a private memory and a space of
// its own, which Close frees too. No page is committed, so it costs addresses
// but next to no memory, whatever its size. Its Base is a multiple of 2 MiB.
func Reserve(size uintptr) (*Region, error) {
	r, err := reserve(uint64(size))
	if err != nil {
		return nil, fmt.Errorf("vmem: reserve %d bytes: %w", size, err)
	}
	return r, nil
}

func reserve(size uint64) (*Region, error) {
	if size == 0 || size > halfSize-reserveBase {
		return nil, fmt.Errorf("%w: the size must be from 1 to %d", ErrOutOfRange, halfSize-reserveBase)
	}
	// The region takes the frames from 0, and above it there is room for the
	// tables of 4 KiB pages throughout: 1/512 + 1/512² + ... of its size.
	const slack = 64 * PageSize
	step := max(backStep, hostPageSize())
	m, err := newMemory(roundUp(size, step)+roundUp(size/(tableLen-1)+slack, step), config{lazy: true})
	if err != nil {
		return nil, err
	}
	s, err := newSpace(m)
	if err != nil {
		return nil, errors.Join(err, m.Close())
	}
	r, err := s.newRegion(reserveBase, size)
	if err != nil {
		return nil, errors.Join(err, m.Close())
	}
	r.owner = true
	return r, nil
}

// NewRegion makes a region of size bytes, rounded up to whole pages, at va,
// where nothing may be mapped. No page is committed. [Space.Map], [Space.Unmap]
// and [Space.Protect] refuse its range until it is closed.
//
// On private memory it takes one run of frames for its whole size at once, and
// a pointer beyond its Cap reaches the next frames without a fault. On [Shared]
// memory it takes any frames, as pages are committed, and so may be larger than
// the memory.
func (s *Space) NewRegion(va VirtAddr, size uintptr) (*Region, error) {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	r, err := s.newRegion(va, uint64(size))
	return r, opError("new region", va, err)
}

func (s *Space) newRegion(va VirtAddr, size uint64) (*Region, error) {
	m := s.mem
	if size == 0 || size > halfSize {
		return nil, fmt.Errorf("%w: the size is %d", ErrOutOfRange, size)
	}
	pages, err := s.editable(va, roundUp(size, m.hostPage), 0)
	if err != nil {
		return nil, err
	}
	if s.foreign || m.image != nil {
		return nil, fmt.Errorf("%w in an opened space or an image", errors.ErrUnsupported)
	}
	if err := s.checkVacant(pages); err != nil {
		return nil, err
	}
	if err := hostMappings.add(regionMappings); err != nil {
		return nil, err
	}
	const room = 8 // so that Grow need not allocate
	r := &Region{space: s, pages: pages, runs: make(runs, 0, room), old: make(runs, 0, room), new: make(runs, 0, room)}
	if err := r.openWindow(); err != nil {
		hostMappings.remove(regionMappings)
		return nil, err
	}
	r.base = unsafe.Add(r.window.Base(), r.frames.start)
	m.regions = append(m.regions, r)
	m.findOpen()
	m.flushUntrusted()
	m.spare, m.editor.unlinked = slices.Grow(m.spare, room), slices.Grow(m.editor.unlinked, room)
	return r, nil
}

func (s *Space) checkVacant(pages span) error {
	found, ok, err := newLister(s).next(pages)
	if ok && err == nil {
		return fmt.Errorf("%#x is %w", found.Virt, errMappedTo(found.Phys))
	}
	return err
}

// openWindow gets the addresses behind the region's pointers, none committed.
func (r *Region) openWindow() (err error) {
	m := r.space.mem
	if r.Shared() {
		// One more page, so that an overrun cannot reach a neighbour in the host.
		r.window, err = host.Reserve(r.Cap()+r.PageSize(), Size2M)
		return err
	}
	frames, err := m.findContiguous(r.pages.size(), m.hostPage, r.pages.start)
	if err != nil {
		return err
	}
	if len(m.regions) > 0 {
		// Only the first region may lie below the floor, or back would commit this one.
		if err := m.back(frames.start); err != nil {
			return err
		}
	}
	if frames.end > m.floor {
		if err := m.arena.Decommit(uintptr(frames.start), r.Cap()); err != nil {
			return err
		}
	}
	m.take(frames, useRegion, useMappedRegion)
	r.window, r.frames = m.arena, frames
	return nil
}

// Space returns the space that the region is in.
func (r *Region) Space() *Space { return r.space }

// Base returns a pointer to the first byte. It never changes.
func (r *Region) Base() unsafe.Pointer { return r.base }

// Len returns how far Grow has committed the region, or 0 after Close. No other
// call changes it.
func (r *Region) Len() uintptr { return r.len.Load() }

// Cap returns the region's size.
func (r *Region) Cap() uintptr { return uintptr(r.pages.size()) }

// PageSize returns the unit of the region's offsets and lengths: 4 KiB, or the
// host's page size if that is larger.
func (r *Region) PageSize() uintptr { return uintptr(r.space.mem.hostPage) }

// Shared reports whether the region is on [Shared] memory.
func (r *Region) Shared() bool { return r.space.mem.file != nil }

// Addr returns the address in the space of the byte that p points to. For a
// pointer that is neither in the region nor at its end, it returns a
// non-canonical address, which every call refuses.
func (r *Region) Addr(p unsafe.Pointer) VirtAddr {
	offset := uintptr(p) - uintptr(r.base)
	if offset > r.Cap() {
		return 1 << 63
	}
	return r.addr(offset)
}

func (r *Region) addr(offset uintptr) VirtAddr { return signExtend(r.pages.start) + VirtAddr(offset) }

func (r *Region) errInUse() error { return fmt.Errorf("%w by the region at %#x", ErrInUse, r.addr(0)) }

// probe is [Memory.probe] for a private region's frames.
func (r *Region) probe(offset uint64) (backing, uint64) {
	switch run := r.runs.at(span{r.pages.start + offset, r.pages.end}); {
	case !run.committed():
		return absent, run.size()
	case run.flags&Writable == 0:
		return readOnly, run.size()
	default:
		return readWrite, run.size()
	}
}

// Close unmaps the region and frees its frames, and for a region from [Reserve]
// its space and memory too. Pointers into it must not be used again. Later
// calls fail with [ErrClosed], and a second Close does nothing. A Close that
// fails may have decommitted the pages, and can be tried again.
func (r *Region) Close() error {
	m := r.space.mem
	if r.owner {
		return m.Close()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if r.closed {
		return nil
	}
	const op = "close region"
	if err := r.decommit(op, r.pages); err != nil {
		return err
	}
	r.len.Store(0)
	var err error
	if r.Shared() {
		err = r.window.Release()
	} else {
		err = r.window.Commit(r.hostRange(r.pages)) // the frames are plain memory again
	}
	if err != nil {
		return opError(op, r.addr(0), err)
	}
	m.release(r.frames)
	m.regions = slices.DeleteFunc(m.regions, func(o *Region) bool { return o == r })
	m.findOpen()
	r.retire()
	return nil
}

func (r *Region) retire() {
	hostMappings.remove(regionMappings + r.runs.edges(r.pages))
	r.closed, r.runs = true, nil
	r.len.Store(0)
}
