//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"fmt"
	"math"
)

// The frame allocator. Tables come from the top of memory and data from the
// bottom, which keeps the free frames in one run and the tables away from the
// low addresses that callers of Map tend to choose.

// tiers are the frames to allocate from, in order. Those that Map has named
// come last, for the sake of a space that maps all of memory.
var tiers = [...]use{useFree, anyBlank}

// AllocFrames takes a run of zeroed frames for the caller's own use. A run of
// 2 MiB or more is aligned for huge pages if there is room for that.
func (m *Memory) AllocFrames(length uint64) (PhysAddr, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	s, err := m.allocFrames(length)
	if err != nil {
		return 0, fmt.Errorf("vmem: allocate %#x bytes of frames: %w", length, err)
	}
	return PhysAddr(s.start), nil
}

func (m *Memory) allocFrames(length uint64) (span, error) {
	switch {
	case m.closed:
		return span{}, ErrClosed
	case length == 0:
		return span{}, ErrOutOfRange
	case length&pageMask != 0:
		return span{}, ErrMisaligned
	}
	s, err := m.findContiguous(length, PageSize, 0)
	m.frames.change(s, anyBlank, useData)
	return s, err
}

// ReserveFrames keeps tables, regions and AllocFrames off a range, as a
// firmware's memory map does. The range can still be mapped, read and written.
// It fails with [ErrInUse] if a table or a region is there already.
func (m *Memory) ReserveFrames(pa PhysAddr, length uint64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	s, err := m.userFrames(pa, length)
	m.frames.change(s, anyBlank, useData)
	return opError("reserve frames", pa, err)
}

// FreeFrames zeroes frames that were allocated, reserved, mapped or written,
// and lets the allocator use them. The caller must have unmapped them. It
// fails with [ErrInUse] if a table or a region has one of them.
func (m *Memory) FreeFrames(pa PhysAddr, length uint64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	s, err := m.userFrames(pa, length)
	if err == nil && length > 0 {
		err = m.wipe(s)
	}
	if err != nil {
		return opError("free frames", pa, err)
	}
	m.frames.change(s, useData|useMapped, useFree)
	m.flushUntrusted()
	return nil
}

// userFrames checks that a range is whole frames that this package is not using.
func (m *Memory) userFrames(pa PhysAddr, length uint64) (span, error) {
	if m.closed {
		return span{}, ErrClosed
	}
	if err := checkBounds(uint64(pa), length, PageSize, m.size); err != nil {
		return span{}, err
	}
	s := physSpan(pa, length)
	if used, ok := m.frames.find(s, anyTable|anyRegion, upward); ok {
		return span{}, fmt.Errorf("frame %#x is %w by a page table or a region", used.start, ErrInUse)
	}
	return s, nil
}

func (m *Memory) all() span { return span{0, roundDown(m.size, PageSize)} }

// findContiguous finds blank frames for length bytes at the address linear.
func (m *Memory) findContiguous(length, unit, linear uint64) (span, error) {
	for _, tier := range tiers {
		if s, ok := m.findRun(tier, length, unit, linear, math.MaxInt); ok {
			return s, nil
		}
	}
	return span{}, fmt.Errorf("%w: no free run of %#x bytes", ErrOutOfFrames, length)
}

// findRun looks in the first few extents of a tier for length bytes at a
// multiple of unit. It prefers a run that huge pages can map at linear.
func (m *Memory) findRun(tier use, length, unit, linear uint64, extents int) (span, bool) {
	for _, align := range [...]uint64{Size1G, Size2M, unit} {
		var phase uint64
		if align != unit {
			if phase = linear % align; length < align || phase%unit != 0 {
				continue
			}
		}
		left := extents
		for free := range m.frames.extents(m.all(), tier) {
			start := free.start + (phase-free.start)%align
			if start < free.end && length <= free.end-start {
				return span{start, start + length}, true
			}
			if left--; left == 0 {
				break
			}
		}
	}
	return span{}, false
}

// takeScattered takes frames for a region's pages and appends their runs to
// into. On failure too, the caller has to release what was appended.
func (m *Memory) takeScattered(into runs, pages span) (runs, error) {
	// One run costs one host mapping, so it is worth a short search.
	const patience = 64
	take := func(frames span) {
		m.take(frames, useRegion, useMappedRegion)
		into = append(into, run{span{pages.start, pages.start + frames.size()}, PhysAddr(frames.start), regionFlags})
		pages.start += frames.size()
	}
	if pages.size()/PageSize > m.frames.count(anyBlank) {
		return into, ErrOutOfFrames
	}
	if frames, ok := m.findRun(useFree, pages.size(), m.hostPage, pages.start, patience); ok {
		take(frames)
		return into, nil
	}
	for _, tier := range tiers {
		for free := range m.frames.extents(m.all(), tier) {
			if free = free.narrow(m.hostPage); free.size() > 0 {
				take(span{free.start, free.start + min(free.size(), pages.size())})
			}
			if pages.size() == 0 {
				return into, nil
			}
		}
	}
	return into, ErrOutOfFrames
}

// take puts blank frames to a use, which has a twin for frames that Map has named.
func (m *Memory) take(s span, plain, mapped use) {
	m.frames.change(s, useFree, plain)
	m.frames.change(s, useMapped, mapped)
}

// release returns the frames of a table or a region, which must read as zero.
func (m *Memory) release(s span) {
	m.frames.change(s, useTable|useRegion, useFree)
	m.frames.change(s, useMappedTable|useMappedRegion, useMapped)
}

// claim records that Map has named the frames in s for data. A Map of nothing
// but tables is not for data: whoever makes one knows what is there.
func (m *Memory) claim(s span) {
	if !s.overlaps(m.all()) {
		return
	}
	if !m.all().covers(s) || m.frames.has(s, ^anyTable) {
		s = s.clip(m.all())
		m.frames.change(s, useFree, useMapped)
		m.frames.change(s, useTable, useMappedTable)
		m.frames.change(s, useRegion, useMappedRegion)
	}
}

// stock sets frames aside until there are n spare ones. An edit takes its new
// tables from those, so that it cannot run out halfway.
func (m *Memory) stock(n int) error {
	for _, tier := range tiers {
		for len(m.spare) < n {
			s, ok := m.frames.find(m.all(), tier, downward)
			if !ok {
				break
			}
			s.start = s.end - min(s.size(), uint64(n-len(m.spare))*PageSize)
			if err := m.back(s.start); err != nil {
				return err
			}
			m.take(s, useTable, useMappedTable)
			for end := s.end; end > s.start; end -= PageSize {
				m.spare = append(m.spare, PhysAddr(end-PageSize))
			}
		}
	}
	if len(m.spare) < n {
		return errNoTables
	}
	return nil
}

var errNoTables = fmt.Errorf("%w for page tables", ErrOutOfFrames)

// unstock returns the spare frames, but for the first few that were used.
func (m *Memory) unstock(used int) {
	for _, pa := range m.spare[used:] {
		m.release(physSpan(pa, PageSize))
	}
	m.spare = m.spare[:0]
}

// ownsTable reports whether pa is a table that this package built.
func (m *Memory) ownsTable(pa PhysAddr) bool {
	return m.all().contains(uint64(pa)) && m.frames.has(physSpan(pa, PageSize), anyTable)
}

func (m *Memory) freeTable(pa PhysAddr) {
	clear(m.tableAt(pa)[:])
	m.release(physSpan(pa, PageSize))
}
