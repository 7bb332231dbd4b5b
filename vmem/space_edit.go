//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"fmt"

	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/cause"
	"github.com/heapwright/heapwright/vmem/internal/table"
)

// Map maps length bytes at va to those at pa, with 4 KiB pages or, if f has
// [Huge], with the largest pages that fit. [Present] is implied. The physical
// range may lie beyond the end of memory, as a device's does.
//
// Every page must be vacant. An entry that is not Present is vacant, whatever
// its other bits. A Map that fails changes nothing.
//
// The frames need not come from [Memory.AllocFrames]. Once Map has named a
// frame, the allocator takes it only when no other is left, and never after it
// has been written.
func (s *Space) Map(va VirtAddr, pa PhysAddr, length uint64, f Flags) error {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	pages, err := s.editable(va, length, f)
	if err == nil {
		err = addr.CheckBounds(uint64(pa), length, PageSize, 1<<s.control.PhysBits)
	}
	if err != nil {
		return cause.At("map", va, err)
	}
	mapper := &table.Mapper{Pages: pages, Frame: addr.Phys(pa), Flags: table.Flags(f), Encryption: s.tree.Encryption}
	return s.edit("map", pages, mapper, addr.Sized(addr.Phys(pa), length))
}

// Unmap clears the entries of a range, which may hold holes. It splits a huge
// page that reaches outside the range, and frees the tables that it empties.
// An entry that is not Present is cleared if the range covers all that it governs.
// An Unmap that fails changes nothing.
//
// Once you have written to any table, freeing one takes a look through all the
// others, since spaces may now share it.
func (s *Space) Unmap(va VirtAddr, length uint64) error {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	pages, err := s.editable(va, length, 0)
	if err != nil {
		return cause.At("unmap", va, err)
	}
	return s.edit("unmap", pages, table.Unmapper{}, addr.Span{})
}

// Protect replaces the flags of every page in a range, which must be wholly
// mapped. [Present] is implied, [Huge] is ignored, and a page keeps [Accessed]
// and [Dirty]. It splits a huge page that reaches outside the range. A Protect
// that fails changes nothing.
func (s *Space) Protect(va VirtAddr, length uint64, f Flags) error {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	pages, err := s.editable(va, length, f)
	if err != nil {
		return cause.At("protect", va, err)
	}
	return s.edit("protect", pages, table.Protector(f), addr.Span{})
}

// editable checks the arguments that all edits share.
func (s *Space) editable(va VirtAddr, length uint64, f Flags) (addr.Span, error) {
	if s.closed {
		return addr.Span{}, ErrClosed
	}
	pages, err := s.pageSpan(va, length)
	if err != nil {
		return addr.Span{}, err
	}
	if l := s.tree.LeaseIn(pages); l != nil && length > 0 {
		return addr.Span{}, l.Err()
	}
	return pages, f.check()
}

// pageSpan checks that a range is whole pages in one half of the address space.
func (s *Space) pageSpan(va VirtAddr, length uint64) (addr.Span, error) {
	start, half := s.linear(va), s.halfSize()
	switch {
	case !s.canonical(va):
		return addr.Span{}, ErrNonCanonical
	case va&addr.PageMask != 0:
		return addr.Span{}, fmt.Errorf("%w: the address is not a multiple of %d", ErrMisaligned, PageSize)
	case length&addr.PageMask != 0:
		return addr.Span{}, fmt.Errorf("%w: the length %#x is not a multiple of %d", ErrMisaligned, length, PageSize)
	case length > half-start&(half-1):
		return addr.Span{}, fmt.Errorf("%w: %#x bytes run past the end of this half of the address space", ErrNonCanonical, length)
	}
	return addr.Between(start, start+length), nil
}

// edit has v change pages, all or none. It tells the allocator of the frames that
// the edit names before it takes any for tables.
func (s *Space) edit(op string, pages addr.Span, v table.Visitor, named addr.Span) error {
	m := &s.mem.phys
	tables, err := s.tree.Plan(op, pages, v, addr.Span{})
	if err != nil {
		return err
	}
	m.Frames.Claim(named)
	if err := m.Stock(tables); err != nil {
		m.Unstock(0)
		return cause.At(op, s.virt(pages.Start), err)
	}
	return s.apply(pages)
}

// apply makes the planned edit of pages, and leaves no TLB stale.
func (s *Space) apply(pages addr.Span) error {
	err := s.tree.Apply()
	s.tlb.DropRange(s.tree.Top.SignExtend(pages.Start), pages.Size())
	s.mem.changed(anyFrames)
	return err
}
