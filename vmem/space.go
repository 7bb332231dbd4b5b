//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

// Space is a virtual address space: a four-level page table inside a [Memory],
// and one processor's MMU that reads it. Several spaces can share a memory.
type Space struct {
	tlb tlb // first, so that a hit needs no offset

	mem  *Memory
	root PhysAddr

	control  Control
	reserved entry // the bits that control forbids in every entry
	handler  func(*Fault) error

	foreign bool // from OpenSpace
	closed  bool
}

var errNilMemory = errors.New("the memory is nil")

// NewSpace returns an empty space, whose tables take frames of m as they are
// needed and return them as they are emptied.
func NewSpace(m *Memory) (*Space, error) {
	s, err := newSpace(m)
	if err != nil {
		return nil, fmt.Errorf("vmem: new space: %w", err)
	}
	return s, nil
}

func newSpace(m *Memory) (*Space, error) {
	if m == nil {
		return nil, errNilMemory
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return nil, ErrClosed
	}
	if err := m.stock(1); err != nil {
		return nil, err
	}
	defer m.unstock(1)
	return m.addSpace(m.spare[0]), nil
}

// OpenSpace returns the space whose tables someone else built in m. The root
// is a value of CR3: its low 12 bits, the flags or the PCID, are ignored.
//
// The tables are not trusted, and may loop, overlap or point anywhere. The space
// never allocates or frees a frame, so an edit that needs a new table fails
// with [ErrOutOfFrames], and a table that Unmap empties stays in place.
// Where a link withholds a right that Map or Protect grants, the link is given
// that right too, unless another page would gain it.
func OpenSpace(m *Memory, root PhysAddr) (*Space, error) {
	if m == nil {
		return nil, opError("open space", root, errNilMemory)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return nil, opError("open space", root, ErrClosed)
	}
	root &^= pageMask
	if _, err := m.readTable(root); err != nil {
		return nil, opError("open space", root, err)
	}
	s := m.addSpace(root)
	s.foreign = true
	m.foreign++
	return s, nil
}

func (m *Memory) addSpace(root PhysAddr) *Space {
	s := &Space{mem: m, root: root}
	s.setControl(Control{WriteProtect: true, NoExecute: true, PhysBits: maxPhysBits})
	m.spaces = append(m.spaces, s)
	return s
}

// Root returns the address of the top table: the value for CR3.
func (s *Space) Root() PhysAddr { return s.root }

// Memory returns the memory that holds the space's tables.
func (s *Space) Memory() *Memory { return s.mem }

// trusted reports whether the tables are known to form a tree of their own, in
// which an entry governs one range of one space.
func (s *Space) trusted() bool { return !s.foreign && !s.mem.tampered }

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
		err = checkBounds(uint64(pa), length, PageSize, 1<<s.control.PhysBits)
	}
	if err != nil {
		return opError("map", va, err)
	}
	return s.edit("map", pages, &mapper{pages, pa, f}, physSpan(pa, length))
}

// Unmap clears the entries of a range, which may hold holes. It splits a huge
// page that reaches outside the range, and frees the tables that it empties.
// An Unmap that fails changes nothing.
func (s *Space) Unmap(va VirtAddr, length uint64) error {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	pages, err := s.editable(va, length, 0)
	if err != nil {
		return opError("unmap", va, err)
	}
	return s.edit("unmap", pages, unmapper{}, span{})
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
		return opError("protect", va, err)
	}
	return s.edit("protect", pages, protector(f), span{})
}

// editable checks the arguments that all edits share.
func (s *Space) editable(va VirtAddr, length uint64, f Flags) (span, error) {
	if s.closed {
		return span{}, ErrClosed
	}
	pages, err := pageSpan(va, length)
	if err != nil {
		return span{}, err
	}
	if r := s.regionIn(pages); r != nil && length > 0 {
		return span{}, r.errInUse()
	}
	return pages, f.check()
}

// regionIn returns a region that overlaps pages, if any does. It may belong to
// another space with the same tables.
func (s *Space) regionIn(pages span) *Region {
	for _, r := range s.mem.regions {
		if r.space.root == s.root && r.pages.overlaps(pages) {
			return r
		}
	}
	return nil
}

// edit has v change pages, all or none. It names frames to the allocator
// before it takes any for tables.
func (s *Space) edit(op string, pages span, v visitor, frames span) error {
	m := s.mem
	tables, err := m.editor.plan(s, op, pages, v)
	if err != nil {
		return err
	}
	m.claim(frames)
	if err := m.stock(tables); err != nil {
		m.unstock(0)
		return opError(op, signExtend(pages.start), err)
	}
	return m.editor.apply()
}

var wholeSpace = span{0, 1 << virtBits}

// Close frees the space's tables, unless it came from [OpenSpace]. The frames
// that it mapped stay as they are, and so do tables that another space from
// [NewSpace] links to. Its regions must be closed first. Closing the memory is
// enough to close its spaces, and a second Close does nothing.
func (s *Space) Close() error {
	m := s.mem
	m.mu.Lock()
	defer m.mu.Unlock()
	tables := tableSet{}
	switch {
	case s.closed:
		return nil
	case s.foreign:
		m.foreign--
	default:
		if r := s.regionIn(wholeSpace); r != nil {
			return opError("close space", s.root, r.errInUse())
		}
		tables.addTree(m, s.root, levelPML4)
	}
	m.spaces = slices.DeleteFunc(m.spaces, func(o *Space) bool { return o == s })
	m.freeUnlinked(slices.Collect(maps.Keys(tables)))
	m.flushUntrusted()
	s.retire()
	return nil
}

// retire empties the TLB, since a hit does not look at closed.
func (s *Space) retire() {
	s.closed = true
	s.tlb.flush()
}
