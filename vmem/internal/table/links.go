//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package table

import (
	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/phys"
)

// Links that someone else wrote. Unlike this package's own, they may withhold a
// right from all the pages beneath them, and two of them may name one table.

// Allowance is some of Writable, User and NoExecute, with the last turned
// round so that each bit allows something.
type Allowance Entry

func allowanceOf(f Flags) Allowance {
	return Allowance((f ^ NoExecute) & (Writable | User | NoExecute))
}

// widen makes the link e allow what the edit grants to its pages, as far as no
// other page in its slot gains by that.
func (ed *editor) widen(e *Entry, l Level, slot addr.Span) {
	if !e.Has(Present) {
		return // a table that names itself: the edit has been here
	}
	for withheld := ed.visitor.Grants() &^ allowanceOf(Flags(*e)); withheld != 0; withheld &= withheld - 1 {
		if right := withheld & -withheld; !ed.othersHave(right, *e, l, slot, map[tableAtLevel]bool{}) {
			*e ^= Entry(right)
		}
	}
}

// othersHave reports whether, beneath the link e, a page outside the edit has a
// right on every level.
func (ed *editor) othersHave(right Allowance, e Entry, l Level, slot addr.Span, searched map[tableAtLevel]bool) bool {
	below := tableAtLevel{ed.tree.Plain(e).Table(), l - 1}
	if ed.pages.Covers(slot) || searched[below] {
		return false
	}
	searched[below] = !ed.pages.Overlaps(slot)
	t, err := Read(ed.mem, below.table)
	if err != nil {
		return false
	}
	for i, child := range t {
		part := below.level.Slot(slot.Start + uint64(i)*below.level.Size())
		if !child.Has(Present) || allowanceOf(Flags(child))&right == 0 || ed.pages.Covers(part) {
			continue
		}
		if child.IsLeaf(below.level) || ed.othersHave(right, child, below.level, part, searched) {
			return true
		}
	}
	return false
}

// tableSet is tables, each with the levels at which it is used, as bits.
type tableSet map[addr.Phys]uint8

// addTree adds the table at pa and all those beneath it.
func (set tableSet) addTree(m *phys.Memory, pa addr.Phys, l Level) {
	if set[pa]&(1<<l) != 0 {
		return
	}
	set[pa] |= 1 << l
	t, err := Read(m, pa)
	if err != nil || l == PT {
		return
	}
	for _, e := range t {
		if e.Has(Present) && !e.IsLeaf(l) {
			set.addTree(m, e.Table(), l-1)
		}
	}
}

// freeUnlinked frees tables that have lost a link. If the user has written to
// tables, some may be the user's own, or have another link: a kernel copies the
// upper half of one root to all the others.
func (f *Forest) freeUnlinked(tables []addr.Phys) {
	m := f.Mem
	var linked tableSet
	if m.Tampered && len(tables) > 0 {
		linked = tableSet{}
		for _, t := range f.trees {
			linked.addTree(m, t.Root, t.Top)
		}
	}
	for _, pa := range tables {
		if !m.Tampered || owned(m, pa) && linked[pa] == 0 {
			clear(tableAt(m, pa)[:])
			m.Frames.Release(addr.Sized(pa, addr.PageSize))
		}
	}
}
