//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"errors"
	"fmt"

	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/cause"
	"github.com/heapwright/heapwright/vmem/internal/table"
	"github.com/heapwright/heapwright/vmem/internal/tlb"
)

// Space is a virtual address space: a page table inside a [Memory], and one
// processor's MMU that reads it. Several spaces can share a memory.
type Space struct {
	tlb tlb.TLB // first, so that a hit needs no offset

	mem  *Memory
	tree table.Tree

	control     Control
	protections Protections
	noGlobals   bool // CR4.PGE is off
	handler     func(*Fault) error

	quick    bool // open, of four levels, and with no encryption bit: see quickWalk
	watching bool // walks add their tables to the TLB's Sources
	closed   bool
}

var errNilMemory = errors.New("the memory is nil")

// NewSpace returns an empty space, whose tables take frames of m as they are
// needed and return them as they are emptied.
func NewSpace(m *Memory) (*Space, error) { return emptySpace(m, table.PML4) }

// NewFiveLevelSpace is [NewSpace] with five levels of tables, and so with
// addresses of 57 bits, as under CR4.LA57.
func NewFiveLevelSpace(m *Memory) (*Space, error) { return emptySpace(m, table.PML5) }

func emptySpace(m *Memory, top table.Level) (*Space, error) {
	s, err := newSpace(m, table.Tree{Top: top})
	if err != nil {
		return nil, fmt.Errorf("vmem: new space: %w", err)
	}
	return s, nil
}

// OpenSpace returns the space whose four levels of tables someone else built in
// m. The root is a value of CR3, of which only the address counts.
// For five levels, see [OpenCPU].
//
// The tables are not trusted, and may loop, overlap or point anywhere. An edit
// or a listing goes through an empty table once for each level, however many paths
// lead to it.
//
// The space
// never allocates or frees a frame, so an edit that needs a new table fails
// with [ErrOutOfFrames], and a table that Unmap empties stays in place.
// Where a link withholds a right that Map or Protect grants, the link is given
// that right too, unless another page would gain it.
func OpenSpace(m *Memory, root PhysAddr) (*Space, error) {
	s, err := newSpace(m, table.Tree{Root: rootIn(root), Top: table.PML4, Foreign: true})
	return s, cause.At("open space", root, err)
}

func topOf(fiveLevels bool) table.Level {
	if fiveLevels {
		return table.PML5
	}
	return table.PML4
}

// rootIn returns the address in a value of CR3.
func rootIn(cr3 PhysAddr) addr.Phys { return table.Entry(cr3).Table() }

func newSpace(m *Memory, tree table.Tree) (*Space, error) {
	if m == nil {
		return nil, errNilMemory
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return nil, ErrClosed
	}
	if tree.Foreign {
		tree.Encryption = m.encryption
		tree.Root &^= addr.Phys(m.encryption)
	}
	s := &Space{mem: m, tree: tree, quick: tree.Top == table.PML4 && tree.Encryption == 0}
	if err := m.tables.Plant(&s.tree); err != nil {
		return nil, err
	}
	if tree.Top == table.PML5 {
		s.tlb.Widen()
	}
	s.setControl(Control{WriteProtect: true, NoExecute: true, PhysBits: addr.MaxPhysBits})
	m.tenants = append(m.tenants, s)
	return s, nil
}

// Root returns the address of the top table: the value for CR3.
func (s *Space) Root() PhysAddr {
	s.mem.mu.RLock()
	defer s.mem.mu.RUnlock()
	return PhysAddr(s.tree.Root)
}

// Levels returns how many levels of tables the space has: 4 or 5. It never changes.
func (s *Space) Levels() int { return int(s.tree.Top) }

// Memory returns the memory that holds the space's tables.
func (s *Space) Memory() *Memory { return s.mem }

func (s *Space) canonical(va VirtAddr) bool  { return s.tree.Top.Canonical(addr.Virt(va)) }
func (s *Space) linear(va VirtAddr) uint64   { return s.tree.Top.Linear(addr.Virt(va)) }
func (s *Space) virt(linear uint64) VirtAddr { return VirtAddr(s.tree.Top.SignExtend(linear)) }

// halfSize returns the size of the lower or the upper half of the space.
func (s *Space) halfSize() uint64 { return s.tree.Top.Whole().End / 2 }

// Close frees the space's tables, unless it came from [OpenSpace]. The frames
// that it mapped stay as they are, and so do tables that another space from
// [NewSpace] links to. Its regions must be closed first. Closing the memory is
// enough to close its spaces, and a second Close does nothing.
func (s *Space) Close() error {
	m := s.mem
	m.mu.Lock()
	defer m.mu.Unlock()
	if s.closed {
		return nil
	}
	if err := s.tree.Fell(); err != nil {
		return cause.At("close space", s.tree.Root, err)
	}
	m.tenants = without(m.tenants, tenant(s))
	m.changed(anyFrames)
	return s.memoryClosed()
}

// memoryClosed empties the TLB, since a hit does not look at closed.
func (s *Space) memoryClosed() error {
	s.closed, s.quick = true, false
	s.tlb.Flush()
	return nil
}
