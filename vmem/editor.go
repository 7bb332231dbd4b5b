//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"errors"
	"fmt"
)

// A visitor says what an edit wants of each entry. The editor does the rest: it
// walks, makes and splits tables, and frees the empty ones.
type visitor interface {
	// visit looks at the entry e above the lowest level, which governs slot.
	// The edit covers all of slot if whole is set. It returns the entry that
	// should stand there, or descend.
	visit(e entry, l Level, slot span, whole bool) (entry, error)
	// check reports the first of some 4 KiB entries that is in the way.
	check(entries []entry) (int, error)
	// write changes checked 4 KiB entries, the first of which maps start.
	write(entries []entry, start uint64)
	// grants returns what the links above the pages should allow.
	grants() allowance
}

// descend asks for a table in an entry's place, and a visit to its entries. As
// an entry it would be neither zero nor Present, which no visitor writes, and
// visit is shown such entries as leftover.
const descend entry = 2

// leftover stands for any entry that is neither zero nor Present.
const leftover entry = 4

// editor is the one walker of ranges. It makes an edit in two passes. The plan
// writes nothing: it finds what is in the way and counts the new tables. Once
// those are set aside, nothing can stop apply in tables that form a tree.
//
// Untrusted tables may not. There one table can be reached by 512³ paths, and
// writing one entry can change the way to another. So the editor enters such a
// table once per level, and keeps a copy with which to undo a failed apply.
type editor struct {
	space    *Space
	op       string
	pages    span
	visitor  visitor
	applying bool

	tables   int        // new ones so far
	unlinked []PhysAddr // to be freed once apply has succeeded

	// Only for untrusted tables.
	seen  map[tableAtLevel]bool
	saved map[PhysAddr]*table
	// changing is the frames that a private region is changing. Its record is
	// ahead of the host there, so no table in them can be touched.
	changing span

	drafts [2]table // stand for a new PD and a new PDPT in the plan
}

type tableAtLevel struct {
	table PhysAddr
	level Level
}

// plan returns how many new tables an edit needs.
func (ed *editor) plan(s *Space, op string, pages span, v visitor) (tables int, err error) {
	ed.space, ed.op, ed.pages, ed.visitor = s, op, pages, v
	err = ed.pass(false)
	return ed.tables, err
}

// apply makes the planned edit with the memory's spare frames.
func (ed *editor) apply() error {
	s, m := ed.space, ed.space.mem
	err := ed.pass(true)
	if err != nil {
		for pa, old := range ed.saved {
			*m.tableAt(pa) = *old
		}
		ed.tables, ed.unlinked = 0, ed.unlinked[:0]
	}
	m.unstock(ed.tables)
	m.freeUnlinked(ed.unlinked)
	ed.seen, ed.saved = nil, nil
	s.tlb.dropRange(ed.pages)
	m.flushUntrusted()
	return err
}

func (ed *editor) pass(applying bool) error {
	ed.applying, ed.tables, ed.unlinked = applying, 0, ed.unlinked[:0]
	ed.seen, ed.saved = nil, nil
	if ed.pages.size() == 0 {
		return nil
	}
	if !ed.space.trusted() {
		ed.seen, ed.saved = map[tableAtLevel]bool{}, map[PhysAddr]*table{}
	}
	root, err := ed.open(ed.space.root)
	if err != nil {
		return ed.fail(ed.pages.start, err)
	}
	return ed.walk(root, levelPML4, ed.pages)
}

func (ed *editor) fail(linear uint64, err error) error {
	return opError(ed.op, signExtend(linear), err)
}

// walk edits pages, which all lie under t.
func (ed *editor) walk(t *table, l Level, pages span) error {
	if l == levelPT {
		return ed.walkLeaves(t[l.index(pages.start):l.index(pages.end-1)+1], pages.start)
	}
	for pages.size() > 0 {
		e, slot := &t[l.index(pages.start)], l.slot(pages.start)
		part := pages.clip(slot)
		pages.start = part.end

		old := *e
		if old != 0 && !old.has(Present) {
			old = leftover
		}
		next, err := ed.visitor.visit(old, l, slot, part == slot)
		switch {
		case err != nil:
			return ed.fail(part.start, err)
		case next == descend:
			if err := ed.descend(e, l, part); err != nil {
				return err
			}
		case next != old && ed.applying:
			*e = next | ed.absorb(old, l)
		}
	}
	return nil
}

func (ed *editor) walkLeaves(entries []entry, start uint64) error {
	if !ed.applying || ed.seen != nil {
		if i, err := ed.visitor.check(entries); err != nil {
			return ed.fail(start+uint64(i)*PageSize, err)
		}
	}
	if ed.applying {
		ed.visitor.write(entries, start)
	}
	return nil
}

// descend edits pages in the table beneath e, and unlinks it if that empties it.
func (ed *editor) descend(e *entry, l Level, pages span) error {
	t, err := ed.tableBeneath(e, l)
	if err != nil || t == nil {
		return ed.fail(pages.start, err)
	}
	pa := e.table()
	again, err := ed.revisits(*e, l, pages)
	if err != nil {
		return ed.fail(pages.start, err)
	}
	if !again {
		if err := ed.walk(t, l-1, pages); err != nil {
			return err
		}
	}
	if ed.applying && ed.seen != nil {
		ed.widen(e, l, l.slot(pages.start))
	}
	// The first test spares most edits the second.
	if ed.applying && !ed.space.foreign && t[(l-1).index(pages.start)] == 0 && *t == blankTable {
		*e = 0
		ed.unlinked = append(ed.unlinked, pa)
	}
	return nil
}

// revisits reports whether this pass has been through all of e's table before.
// Doing an edit twice is like doing it once, but for a Map.
func (ed *editor) revisits(e entry, l Level, pages span) (bool, error) {
	if ed.seen == nil || pages.size() < l.size() || !e.has(Present) || e.isLeaf(l) {
		return false, nil
	}
	key := tableAtLevel{e.table(), l - 1}
	again := ed.seen[key]
	ed.seen[key] = true
	if _, mapping := ed.visitor.(*mapper); again && mapping {
		return true, fmt.Errorf("%w: the table at %#x also governs an earlier part of the range", ErrMapped, key.table)
	}
	return again, nil
}

var errForeign = fmt.Errorf("%w: this needs a new table, and an opened space allocates none", ErrOutOfFrames)

// tableBeneath returns the table that e links to. In place of a vacant entry it
// puts an empty table, and in place of a huge page a table that maps the same.
// It returns nil for a planned PT, in which nothing can be in the way.
func (ed *editor) tableBeneath(e *entry, l Level) (*table, error) {
	m, old := ed.space.mem, *e
	switch {
	case old.has(Present|Huge) && l == levelPML4:
		return nil, fmt.Errorf("%w: the PML4 entry %#x has the reserved bit 7 set", ErrBadTable, uint64(old))
	case old.has(Present) && !old.isLeaf(l):
		return ed.open(old.table())
	case ed.space.foreign:
		return nil, errForeign
	}

	var t *table
	if ed.applying {
		if ed.tables == len(m.spare) {
			return nil, errors.Join(errNoTables, ErrBadTable) // the edit has changed its own path
		}
		pa := m.spare[ed.tables]
		t = ed.save(pa)
		*e = link(pa)
		if old.has(Present) {
			*e |= old & entry(Accessed)
		}
	} else if ed.hopeless() {
		return nil, errNoTables
	} else if l > levelPD {
		t = &ed.drafts[l-levelPDPT]
		clear(t[:])
	}
	ed.tables++
	if t != nil && old.has(Present) {
		fill(t[:], leaf(old.frame(l), old.flags(l), l-1), l-1)
	}
	return t, nil
}

// hopeless ends the plan of a vast Map once it has counted every blank frame.
// A region's change is let through: it may free frames for its own tables.
func (ed *editor) hopeless() bool {
	_, region := ed.visitor.(*runs)
	return !region && uint64(ed.tables) >= ed.space.mem.frames.count(anyBlank)
}

// open returns an existing table.
func (ed *editor) open(pa PhysAddr) (*table, error) {
	m := ed.space.mem
	if ed.seen == nil {
		return m.tableAt(pa), nil
	}
	if ed.changing.contains(uint64(pa)) {
		return nil, fmt.Errorf("%w: the table at %#x is in the very pages to change", ErrBadTable, pa)
	}
	t, err := m.readTable(pa)
	if err != nil || !ed.applying {
		return t, err
	}
	if err := m.prepareStore(pa, PageSize); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadTable, err)
	}
	m.noteStore(physSpan(pa, PageSize))
	return ed.save(pa), nil
}

// save returns a table that is about to be written.
func (ed *editor) save(pa PhysAddr) *table {
	t := ed.space.mem.tableAt(pa)
	if ed.saved != nil && ed.saved[pa] == nil {
		old := *t
		ed.saved[pa] = &old
	}
	return t
}

// absorb unlinks any tables beneath e, whose place a region's huge page takes.
// It returns the Accessed and Dirty bits of their pages.
func (ed *editor) absorb(e entry, l Level) (used entry) {
	m := ed.space.mem
	if !e.has(Present) || e.isLeaf(l) || !m.ownsTable(e.table()) {
		return 0
	}
	ed.unlinked = append(ed.unlinked, e.table())
	for _, child := range m.tableAt(e.table()) {
		used |= child & entry(usage)
		if l > levelPD {
			used |= ed.absorb(child, l-1)
		}
	}
	return used
}
