//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

// Links that someone else wrote. Unlike this package's own, they may withhold a
// right from all the pages beneath them, and two of them may name one table.

// allowance is some of Writable, User and NoExecute, with the last turned
// round so that each bit allows something.
type allowance entry

func allowanceOf(f Flags) allowance {
	return allowance((f ^ NoExecute) & (Writable | User | NoExecute))
}

// widen makes the link e allow what the edit grants to its pages, as far as no
// other page in its slot gains by that.
func (ed *editor) widen(e *entry, l Level, slot span) {
	if !e.has(Present) {
		return // a table that names itself: the edit has been here
	}
	for withheld := ed.visitor.grants() &^ allowanceOf(Flags(*e)); withheld != 0; withheld &= withheld - 1 {
		if right := withheld & -withheld; !ed.othersHave(right, *e, l, slot, map[tableAtLevel]bool{}) {
			*e ^= entry(right)
		}
	}
}

// othersHave reports whether, beneath the link e, a page outside the edit has a
// right on every level.
func (ed *editor) othersHave(right allowance, e entry, l Level, slot span, searched map[tableAtLevel]bool) bool {
	below := tableAtLevel{e.table(), l - 1}
	if ed.pages.covers(slot) || searched[below] {
		return false
	}
	searched[below] = !ed.pages.overlaps(slot)
	t, err := ed.space.mem.readTable(below.table)
	if err != nil {
		return false
	}
	for i, child := range t {
		part := below.level.slot(slot.start + uint64(i)*below.level.size())
		if !child.has(Present) || allowanceOf(Flags(child))&right == 0 || ed.pages.covers(part) {
			continue
		}
		if child.isLeaf(below.level) || ed.othersHave(right, child, below.level, part, searched) {
			return true
		}
	}
	return false
}

// tableSet is tables, each with the levels at which it is used, as bits.
type tableSet map[PhysAddr]uint8

// addTree adds the table at pa and all those beneath it.
func (set tableSet) addTree(m *Memory, pa PhysAddr, l Level) {
	if set[pa]&(1<<l) != 0 {
		return
	}
	set[pa] |= 1 << l
	t, err := m.readTable(pa)
	if err != nil || l == levelPT {
		return
	}
	for _, e := range t {
		if e.has(Present) && !e.isLeaf(l) {
			set.addTree(m, e.table(), l-1)
		}
	}
}

// freeUnlinked frees tables that have lost a link. If the user has written to
// tables, some may be the user's own, or have another link: a kernel copies the
// upper half of one root to all the others.
func (m *Memory) freeUnlinked(tables []PhysAddr) {
	var linked tableSet
	if m.tampered && len(tables) > 0 {
		linked = tableSet{}
		for _, s := range m.spaces {
			if !s.foreign {
				linked.addTree(m, s.root, levelPML4)
			}
		}
	}
	for _, pa := range tables {
		if !m.tampered || m.ownsTable(pa) && linked[pa] == 0 {
			m.freeTable(pa)
		}
	}
}
