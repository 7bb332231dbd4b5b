//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package phys

import (
	"errors"
	"slices"
	"sort"

	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/budget"
	"github.com/heapwright/heapwright/vmem/internal/frames"
)

// Segment is bytes at a physical address.
type Segment struct {
	Addr  addr.Phys
	Bytes []byte
	// Zeros is the length of a segment that has no Bytes. It reads as zero, and
	// takes memory only where it is written.
	Zeros uint64
}

// Span returns the addresses of the bytes.
func (s Segment) Span() addr.Span { return addr.Sized(s.Addr, uint64(len(s.Bytes))+s.Zeros) }

// Over returns a memory of segments that are in order, apart and not empty. No
// frame of it is free. Close calls release, unless that is nil, and so does a
// failure here.
func Over(segments []Segment, access Backing, release func() error) (Memory, error) {
	if err := budget.Add(budget.PerMemory); err != nil {
		if release != nil {
			err = errors.Join(err, release())
		}
		return Memory{}, err
	}
	m := Memory{HostPage: HostPage(), segments: segments, access: access, release: release}
	for _, s := range segments {
		if w := windowOn(s); w.Size > m.Open.Size {
			m.Open = w
		}
		m.Size = s.Span().End
	}
	m.Frames = frames.NewMap(m.Size, frames.Data)
	return m, nil
}

// search returns the index of the first segment that ends after pa.
func (m *Memory) search(pa addr.Phys) int {
	return sort.Search(len(m.segments), func(i int) bool { return m.segments[i].Span().End > uint64(pa) })
}

// probeSegments is Probe for an address below Size.
func (m *Memory) probeSegments(pa addr.Phys) (Backing, uint64) {
	s := &m.segments[m.search(pa)]
	if pa < s.Addr {
		return Absent, uint64(s.Addr - pa)
	}
	if s.Zeros > 0 {
		return Unbacked, s.Span().End - uint64(pa)
	}
	return m.access, s.Span().End - uint64(pa)
}

// backZeros gives bytes of their own to the zeros around pa.
func (m *Memory) backZeros(pa addr.Phys) {
	i := m.search(pa)
	whole := m.segments[i].Span()
	backed := addr.Sized(pa, 1).Widen(BackStep).Clip(whole)
	pieces := []Segment{
		{Addr: addr.Phys(whole.Start), Zeros: backed.Start - whole.Start},
		{Addr: addr.Phys(backed.Start), Bytes: make([]byte, backed.Size())},
		{Addr: addr.Phys(backed.End), Zeros: whole.End - backed.End},
	}
	pieces = slices.DeleteFunc(pieces, func(s Segment) bool { return s.Span().Size() == 0 })
	m.segments = slices.Replace(m.segments, i, i+1, pieces...)
}

// Copy is Over for a private copy of the segments. Frames of zeroes take no memory.
func Copy(segments []Segment) (Memory, error) {
	var size uint64
	for _, s := range segments {
		size += addr.RoundUp(uint64(len(s.Bytes)), addr.PageSize)
	}
	size = addr.RoundUp(size, HostPage())
	store, err := host.Reserve(uintptr(size), 0)
	if err != nil {
		return Memory{}, err
	}
	if err := store.Commit(0, store.Len()); err != nil {
		return Memory{}, errors.Join(err, store.Release())
	}
	copies, rest := make([]Segment, len(segments)), bytesAt(store.Base(), size)
	for i, s := range segments {
		for offset, data := range nonZero(s.Bytes) {
			copy(rest[offset:], data)
		}
		copies[i], rest = Segment{Addr: s.Addr, Bytes: rest[:len(s.Bytes)]}, rest[addr.RoundUp(uint64(len(s.Bytes)), addr.PageSize):]
	}
	return Over(copies, ReadWrite, store.Release)
}

// Extents returns the addresses that are not in a hole.
func (m *Memory) Extents() (extents []addr.Span) {
	if m.Arena != nil {
		return []addr.Span{addr.Between(0, m.Size)}
	}
	for _, s := range m.segments {
		if n := len(extents); n > 0 && extents[n-1].End == uint64(s.Addr) {
			extents[n-1].End = s.Span().End
		} else {
			extents = append(extents, s.Span())
		}
	}
	return extents
}
