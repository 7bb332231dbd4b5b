//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package table

import (
	"fmt"
	"maps"
	"slices"

	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/cause"
	"github.com/heapwright/heapwright/vmem/internal/frames"
	"github.com/heapwright/heapwright/vmem/internal/phys"
)

// Forest is the page tables of one memory. Trees may share tables.
type Forest struct {
	Mem    *phys.Memory
	Leases []*Lease

	trees   []*Tree
	foreign int // how many trees are; trees holds the others
	editor  editor
}

// Tree is the tables beneath one root.
type Tree struct {
	Root     addr.Phys
	Reserved Entry // the bits that the processor's settings forbid in every entry
	// Encryption is the address bit, if any, that AMD's memory encryption takes for a flag.
	Encryption Entry
	Top        Level // the root's
	Foreign    bool  // someone else built it, so it takes and frees no frame

	forest *Forest
}

// Lease is pages of a tree that only their holder, a region, may edit.
type Lease struct {
	Tree   *Tree
	Pages  addr.Span
	Holder interface {
		// Uses reports whether any of the pages has the flags.
		Uses(Flags) bool
	}
}

// Err returns the error for anyone else.
func (l *Lease) Err() error {
	return fmt.Errorf("%w by the region at %#x", cause.ErrInUse, l.Tree.Top.SignExtend(l.Pages.Start))
}

// Plant adds t to the forest. Unless t is foreign, it gets an empty root.
func (f *Forest) Plant(t *Tree) error {
	if t.Foreign {
		if _, err := Read(f.Mem, t.Root); err != nil {
			return err
		}
		f.foreign++
	} else {
		if err := f.Mem.Stock(1); err != nil {
			return err
		}
		t.Root = f.Mem.Spare[0]
		f.Mem.Unstock(1)
		f.trees = append(f.trees, t)
	}
	t.forest = f
	return nil
}

// Fell frees the tables that t took and that no other tree links to.
func (t *Tree) Fell() error {
	if t.Foreign {
		t.forest.foreign--
		return nil
	}
	if l := t.LeaseIn(t.Top.Whole()); l != nil {
		return l.Err()
	}
	f, tables := t.forest, tableSet{}
	tables.addTree(f.Mem, t.Root, t.Top)
	f.trees = slices.DeleteFunc(f.trees, func(o *Tree) bool { return o == t })
	f.freeUnlinked(slices.Collect(maps.Keys(tables)))
	return nil
}

// Trusted reports whether the tables are known to form a tree of their own, in
// which an entry governs one range of one space.
func (t *Tree) Trusted() bool { return !t.Foreign && !t.forest.Mem.Tampered }

// Trusted reports whether every tree is.
func (f *Forest) Trusted() bool { return f.foreign == 0 && !f.Mem.Tampered }

// LeaseIn returns a lease that overlaps pages, if any does. It may be on another
// tree with the same root.
func (t *Tree) LeaseIn(pages addr.Span) *Lease {
	for _, l := range t.forest.Leases {
		if l.Tree.Root == t.Root && l.Pages.Overlaps(pages) {
			return l
		}
	}
	return nil
}

// ErrReserved is the cause of a walk that ends at a reserved bit.
var ErrReserved = fmt.Errorf("%w: an entry has a reserved bit set", cause.ErrBadTable)

// Plain returns e without the encryption bit, so that its address can be read.
func (t *Tree) Plain(e Entry) Entry { return e &^ t.Encryption }

// Check returns the reason why a walk cannot go through e, if there is one.
func (t *Tree) Check(e Entry, l Level) error {
	switch {
	case !e.Has(Present):
		return cause.ErrNotMapped
	case e&(t.Reserved|e.Reserved(l)) != 0:
		return ErrReserved
	}
	return nil
}

// Read returns the table at pa, which may be any frame's address, for reading.
func Read(m *phys.Memory, pa addr.Phys) (*Table, error) {
	if m.Open.Has(pa) {
		return InFrame(m.Open.Frame(pa)), nil
	}
	f, err := m.ReadFrame(pa)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", cause.ErrBadTable, err)
	}
	return InFrame(f), nil
}

// tableAt is for a table that is known to be there.
func tableAt(m *phys.Memory, pa addr.Phys) *Table { return InFrame(m.Frame(pa)) }

// blankTable is never written.
var blankTable Table

// owned reports whether pa is a table that this package built.
func owned(m *phys.Memory, pa addr.Phys) bool {
	return m.Frames.All.Contains(uint64(pa)) && m.Frames.Has(addr.Sized(pa, addr.PageSize), frames.AnyTable)
}

// MakeRoom lets later edits take and free n tables without allocating.
func (f *Forest) MakeRoom(n int) {
	f.Mem.Spare, f.editor.unlinked = slices.Grow(f.Mem.Spare, n), slices.Grow(f.editor.unlinked, n)
}
