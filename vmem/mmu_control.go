//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"errors"
	"fmt"

	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/cause"
	"github.com/heapwright/heapwright/vmem/internal/dump"
	"github.com/heapwright/heapwright/vmem/internal/table"
)

// Control is the processor's state that affects paging. A new space has both
// switches on and 52 address bits.
type Control struct {
	// WriteProtect is CR0.WP. Without it, kernel mode may write read-only pages
	// outside regions.
	WriteProtect bool
	// NoExecute is EFER.NXE. Without it, bit 63 of an entry is reserved.
	NoExecute bool
	// PhysBits is MAXPHYADDR, from 32 to 52. The address bits of an entry from
	// there up are reserved.
	PhysBits uint
}

const minPhysBits = 32

// Control returns the space's settings.
func (s *Space) Control() Control {
	s.mem.mu.RLock()
	defer s.mem.mu.RUnlock()
	return s.control
}

// SetControl changes the space's settings and flushes its TLB. It refuses
// settings under which the entries that this package writes by itself, for
// tables and regions, would have a reserved bit set.
func (s *Space) SetControl(c Control) error {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	if err := s.checkControl(c); err != nil {
		return fmt.Errorf("vmem: set control: %w", err)
	}
	s.setControl(c)
	return nil
}

func (s *Space) checkControl(c Control) error {
	switch {
	case s.closed:
		return ErrClosed
	case c.PhysBits < minPhysBits || c.PhysBits > addr.MaxPhysBits:
		return fmt.Errorf("%w: PhysBits is %d, not from %d to %d", ErrOutOfRange, c.PhysBits, minPhysBits, addr.MaxPhysBits)
	case !s.tree.Foreign && s.mem.phys.Size > 1<<c.PhysBits:
		return fmt.Errorf("%w: %d address bits do not reach all %#x bytes of memory", ErrOutOfRange, c.PhysBits, s.mem.phys.Size)
	}
	for _, l := range s.mem.tables.Leases {
		if l.Tree == &s.tree && !c.NoExecute && l.Holder.Uses(table.NoExecute) {
			return fmt.Errorf("NoExecute is %w", l.Err())
		}
	}
	return nil
}

func (s *Space) setControl(c Control) {
	s.control = c
	s.tree.Reserved = table.AddrBits &^ (1<<c.PhysBits - 1) &^ s.tree.Encryption
	if !c.NoExecute {
		s.tree.Reserved |= table.NoExecute
	}
	s.tlb.Flush()
}

// Protections is a set of the checks that keep the kernel off user pages. A user
// page is one that has [User] on every level. A new space has none of the checks.
type Protections uint8

const (
	// SMEP is CR4.SMEP: the kernel may not fetch from a user page.
	SMEP Protections = 1 << iota
	// SMAP is CR4.SMAP: [KernelMode] may not read or write a user page, and
	// [KernelModeAC] may. A [Region] is exempt, as its pointers are.
	SMAP
)

// Protections returns the checks that are on.
func (s *Space) Protections() Protections {
	s.mem.mu.RLock()
	defer s.mem.mu.RUnlock()
	return s.protections
}

// SetProtections turns on the given checks, and turns off the others.
func (s *Space) SetProtections(p Protections) error {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	switch {
	case s.closed:
		return fmt.Errorf("vmem: set protections: %w", ErrClosed)
	case p&^(SMEP|SMAP) != 0:
		return fmt.Errorf("vmem: set protections: %w: %#x", ErrOutOfRange, p)
	}
	s.protections = p
	return nil
}

// GlobalPages returns CR4.PGE: whether [Global] pages stay in the TLB after
// [Space.SetRoot] and [Space.Flush]. It is on in a new space.
func (s *Space) GlobalPages() bool {
	s.mem.mu.RLock()
	defer s.mem.mu.RUnlock()
	return !s.noGlobals
}

// SetGlobalPages sets CR4.PGE. As on the processor, a change flushes the whole TLB.
func (s *Space) SetGlobalPages(on bool) error {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	if s.closed {
		return fmt.Errorf("vmem: set global pages: %w", ErrClosed)
	}
	if was := !s.noGlobals; on != was {
		s.tlb.Flush()
	}
	s.noGlobals = !on
	return nil
}

// OpenCPU is [OpenSpace] for the tables that a processor uses. The space has the
// processor's levels (CR4.LA57), [Control] (CR0.WP, EFER.NXE), [Protections] and
// [Space.GlobalPages]. If the processor is not in long mode, the error matches
// [errors.ErrUnsupported].
func OpenCPU(m *Memory, cpu CPU) (*Space, error) {
	s, err := openCPU(m, cpu)
	return s, cause.At("open processor with CR3", cpu.CR3, err)
}

func openCPU(m *Memory, cpu CPU) (*Space, error) {
	if err := cpu.checkLongMode(); err != nil {
		return nil, err
	}
	tree := table.Tree{Root: rootIn(PhysAddr(cpu.CR3)), Top: topOf(cpu.CR4&dump.CR4LA57 != 0), Foreign: true}
	s, err := newSpace(m, tree)
	if err != nil {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	s.setControl(Control{cpu.CR0&dump.CR0WP != 0, cpu.EFER&dump.EFERNXE != 0, addr.MaxPhysBits})
	s.noGlobals = cpu.CR4&dump.CR4PGE == 0
	if cpu.CR4&dump.CR4SMEP != 0 {
		s.protections |= SMEP
	}
	if cpu.CR4&dump.CR4SMAP != 0 {
		s.protections |= SMAP
	}
	return s, nil
}

func (cpu CPU) checkLongMode() error {
	var why string
	switch {
	case cpu.CR0&dump.CR0PG == 0:
		why = fmt.Sprintf("CR0 is %#x, so paging is off", cpu.CR0)
	case cpu.CR4&dump.CR4PAE == 0:
		why = fmt.Sprintf("CR4 is %#x, so it uses 32-bit paging", cpu.CR4)
	case cpu.EFER&(dump.EFERLME|dump.EFERLMA) == 0:
		why = fmt.Sprintf("EFER is %#x, so it uses PAE paging", cpu.EFER)
	default:
		return nil
	}
	return fmt.Errorf("%w: it is not in long mode: %s", errors.ErrUnsupported, why)
}

// SetRoot switches an opened space to other tables, as a write to CR3 does: the
// TLB keeps only [Global] pages, and those only under [Space.GlobalPages]. Only
// the address in root counts, and there must be memory there.
//
// A space from [NewSpace] owns its tables, and fails with [errors.ErrUnsupported].
// To switch among such spaces, open one more on any of their roots.
func (s *Space) SetRoot(root PhysAddr) error {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	switch {
	case s.closed:
		return cause.At("set root", root, ErrClosed)
	case !s.tree.Foreign:
		return cause.At("set root", root, fmt.Errorf("%w: the space owns its tables, so use one from OpenSpace", errors.ErrUnsupported))
	}
	next := rootIn(root) &^ addr.Phys(s.tree.Encryption)
	if _, err := table.Read(&s.mem.phys, next); err != nil {
		return cause.At("set root", root, err)
	}
	s.tlb.Sources.Add(s.tree.Root) // of the global lines that stay
	s.tree.Root = next
	s.flushLocal()
	return nil
}
