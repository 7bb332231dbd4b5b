//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package table

import (
	"errors"
	"fmt"

	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/cause"
	"github.com/heapwright/heapwright/vmem/internal/frames"
	"github.com/heapwright/heapwright/vmem/internal/phys"
)

// Visitor says what an edit wants of each entry. The editor does the rest: it
// walks, makes and splits tables, and frees the empty ones.
type Visitor interface {
	// Visit looks at the entry e above the lowest level, which governs slot.
	// The edit covers all of slot if whole is set. It returns the entry that
	// should stand there, or Descend.
	Visit(e Entry, l Level, slot addr.Span, whole bool) (Entry, error)
	// Check reports the first of some 4 KiB entries that is in the way.
	Check(entries []Entry) (int, error)
	// Write changes checked 4 KiB entries, the first of which maps start.
	Write(entries []Entry, start uint64)
	// Grants returns what the links above the pages should allow.
	Grants() Allowance
}

// Descend asks for a table in an entry's place, and a visit to its entries. As
// an entry it would be neither zero nor Present, which no visitor writes, and
// Visit is shown such entries as leftover.
const Descend Entry = 2

// leftover stands for any entry that is neither zero nor Present.
const leftover Entry = 4

// editor is the one walker of ranges. It makes an edit in two passes. The plan
// writes nothing: it finds what is in the way and counts the new tables. Once
// those are set aside, nothing can stop apply in tables that form a tree.
//
// Untrusted tables may not. There one table can be reached by 512³ paths, and
// writing one entry can change the way to another. So the editor enters such a
// table once per level, and keeps a copy with which to undo a failed apply.
type editor struct {
	tree     *Tree
	mem      *phys.Memory
	op       string
	pages    addr.Span
	visitor  Visitor
	applying bool

	tables   int         // new ones so far
	unlinked []addr.Phys // to be freed once apply has succeeded

	// Only for untrusted tables.
	seen  map[tableAtLevel]bool
	saved map[addr.Phys]*Table
	// changing is the frames that a private region is changing. Its record is
	// ahead of the host there, so no table in them can be touched.
	changing addr.Span

	draft Table // stands for the PD of a split 1 GiB page in the plan
}

type tableAtLevel struct {
	table addr.Phys
	level Level
}

// Plan returns how many new tables an edit needs. Changing is the frames, if
// any, that the host is about to commit, protect or decommit for it.
func (t *Tree) Plan(op string, pages addr.Span, v Visitor, changing addr.Span) (tables int, err error) {
	ed := &t.forest.editor
	ed.tree, ed.mem, ed.op, ed.pages, ed.visitor, ed.changing = t, t.forest.Mem, op, pages, v, changing
	err = ed.pass(false)
	return ed.tables, err
}

// Apply makes the planned edit with the memory's spare frames.
func (t *Tree) Apply() error {
	ed, m := &t.forest.editor, t.forest.Mem
	err := ed.pass(true)
	if err != nil {
		for pa, old := range ed.saved {
			*tableAt(m, pa) = *old
		}
		ed.tables, ed.unlinked = 0, ed.unlinked[:0]
	}
	m.Unstock(ed.tables)
	if len(ed.unlinked) > 0 {
		t.forest.freeUnlinked(ed.unlinked)
	}
	ed.seen, ed.saved = nil, nil
	return err
}

func (ed *editor) pass(applying bool) error {
	ed.applying, ed.tables, ed.unlinked = applying, 0, ed.unlinked[:0]
	ed.seen, ed.saved = nil, nil
	if ed.pages.Size() == 0 {
		return nil
	}
	if !ed.tree.Trusted() {
		ed.seen, ed.saved = map[tableAtLevel]bool{}, map[addr.Phys]*Table{}
	}
	root, err := ed.open(ed.tree.Root)
	if err != nil {
		return ed.fail(ed.pages.Start, err)
	}
	return ed.walk(root, ed.tree.Top, ed.pages)
}

func (ed *editor) fail(linear uint64, err error) error {
	return cause.At(ed.op, ed.tree.Top.SignExtend(linear), err)
}

// walk edits pages, which all lie under t.
func (ed *editor) walk(t *Table, l Level, pages addr.Span) error {
	if l == PT {
		return ed.walkLeaves(t[l.Index(pages.Start):l.Index(pages.End-1)+1], pages.Start)
	}
	for pages.Size() > 0 {
		e, slot := &t[l.Index(pages.Start)], l.Slot(pages.Start)
		part := pages.Clip(slot)
		pages.Start = part.End

		old := *e
		if old != 0 && !old.Has(Present) {
			old = leftover
		}
		next, err := ed.visitor.Visit(old, l, slot, part == slot)
		switch {
		case err != nil:
			return ed.fail(part.Start, err)
		case next == Descend:
			if err := ed.descend(e, l, part); err != nil {
				return err
			}
		case next != old && ed.applying:
			*e = next | ed.absorb(old, l)
		}
	}
	return nil
}

func (ed *editor) walkLeaves(entries []Entry, start uint64) error {
	if !ed.applying || ed.seen != nil {
		if i, err := ed.visitor.Check(entries); err != nil {
			return ed.fail(start+uint64(i)*addr.PageSize, err)
		}
	}
	if ed.applying {
		ed.visitor.Write(entries, start)
	}
	return nil
}

// descend edits pages in the table beneath e, and unlinks it if that empties it.
func (ed *editor) descend(e *Entry, l Level, pages addr.Span) error {
	t, err := ed.tableBeneath(e, l)
	if err != nil || t == nil {
		return ed.fail(pages.Start, err)
	}
	pa := e.Table()
	var again bool
	if ed.seen != nil {
		if again, err = ed.revisits(*e, l, pages); err != nil {
			return ed.fail(pages.Start, err)
		}
	}
	if !again {
		if err := ed.walk(t, l-1, pages); err != nil {
			return err
		}
	}
	if ed.applying && ed.seen != nil {
		ed.widen(e, l, l.Slot(pages.Start))
	}
	// The first test spares most edits the second.
	if ed.applying && !ed.tree.Foreign && t[(l-1).Index(pages.Start)] == 0 && *t == blankTable {
		*e = 0
		ed.unlinked = append(ed.unlinked, pa)
	}
	return nil
}

// revisits reports whether this pass has been through all of e's table before.
// Doing an edit twice is like doing it once, but for a Map.
func (ed *editor) revisits(e Entry, l Level, pages addr.Span) (bool, error) {
	if pages.Size() < l.Size() || !e.Has(Present) || e.IsLeaf(l) {
		return false, nil
	}
	key := tableAtLevel{ed.tree.Plain(e).Table(), l - 1}
	again := ed.seen[key]
	ed.seen[key] = true
	if _, mapping := ed.visitor.(*Mapper); again && mapping {
		return true, fmt.Errorf("%w: the table at %#x also governs an earlier part of the range", cause.ErrMapped, key.table)
	}
	return again, nil
}

var errForeign = fmt.Errorf("%w: this needs a new table, and an opened space allocates none", cause.ErrOutOfFrames)

// tableBeneath returns the table that e links to. In place of a vacant entry it
// puts an empty table, and in place of a huge page a table that maps the same.
// It returns nil for a planned PT, in which nothing can be in the way.
func (ed *editor) tableBeneath(e *Entry, l Level) (*Table, error) {
	m, old := ed.mem, *e
	switch {
	case old.Has(Present|Huge) && l >= PML4:
		return nil, fmt.Errorf("%w: the PML%d entry %#x has the reserved bit 7 set", cause.ErrBadTable, l, uint64(old))
	case old.Has(Present) && !old.IsLeaf(l):
		return ed.open(ed.tree.Plain(old).Table())
	case ed.tree.Foreign:
		return nil, errForeign
	}

	var t *Table
	if ed.applying {
		if ed.tables == len(m.Spare) {
			return nil, errors.Join(phys.ErrNoTables, cause.ErrBadTable) // the edit has changed its own path
		}
		pa := m.Spare[ed.tables]
		t = ed.save(pa)
		*e = Link(pa)
		if old.Has(Present) {
			*e |= old & Entry(Accessed)
		}
	} else if ed.hopeless() {
		return nil, phys.ErrNoTables
	} else if l > PD {
		if t = &blankTable; old.Has(Present) {
			t = &ed.draft
		}
	}
	ed.tables++
	if t != nil && old.Has(Present) {
		fill(t[:], Leaf(old.Frame(l), old.Flags(l), l-1), l-1)
	}
	return t, nil
}

// hopeless ends the plan of a vast Map once it has counted every blank frame.
// Other edits need few tables, and a region's may free the frames for them.
func (ed *editor) hopeless() bool {
	_, mapping := ed.visitor.(*Mapper)
	return mapping && uint64(ed.tables) >= ed.mem.Frames.Count(frames.AnyBlank)
}

// open returns an existing table.
func (ed *editor) open(pa addr.Phys) (*Table, error) {
	m := ed.mem
	if ed.seen == nil {
		if m.Open.Has(pa) { // spares a call
			return InFrame(m.Open.Frame(pa)), nil
		}
		return tableAt(m, pa), nil
	}
	if ed.changing.Contains(uint64(pa)) {
		return nil, fmt.Errorf("%w: the table at %#x is in the very pages to change", cause.ErrBadTable, pa)
	}
	t, err := Read(m, pa)
	if err != nil || !ed.applying {
		return t, err
	}
	if err := m.PrepareStore(pa, addr.PageSize); err != nil {
		return nil, fmt.Errorf("%w: %w", cause.ErrBadTable, err)
	}
	m.NoteStore(addr.Sized(pa, addr.PageSize))
	return ed.save(pa), nil
}

// save returns a table that is about to be written.
func (ed *editor) save(pa addr.Phys) *Table {
	t := tableAt(ed.mem, pa)
	if ed.saved != nil && ed.saved[pa] == nil {
		old := *t
		ed.saved[pa] = &old
	}
	return t
}

// absorb unlinks any tables beneath e, whose place a region's huge page takes.
// It returns the Accessed and Dirty bits of their pages.
func (ed *editor) absorb(e Entry, l Level) (used Entry) {
	m := ed.mem
	if !e.Has(Present) || e.IsLeaf(l) || !owned(m, e.Table()) {
		return 0
	}
	ed.unlinked = append(ed.unlinked, e.Table())
	for _, child := range tableAt(m, e.Table()) {
		used |= child & Entry(Usage)
		if l > PD {
			used |= ed.absorb(child, l-1)
		}
	}
	return used
}
