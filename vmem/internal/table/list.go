//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package table

import "github.com/heapwright/heapwright/vmem/internal/addr"

// Page is a leaf, or the linear addresses that a bad entry governs.
type Page struct {
	addr.Span
	Phys             addr.Phys
	Flags, Effective Flags
}

// Lister finds pages. Foreign tables can lead to one table by 512³ paths, so it
// remembers those in which there is nothing to find.
type Lister struct {
	tree     *Tree
	barren   map[tableAtLevel]bool
	reported map[entryAtLevel]bool
}

type entryAtLevel struct {
	tableAtLevel
	i int
}

// NewLister returns a lister for one pass over t.
func NewLister(t *Tree) *Lister { return &Lister{t, map[tableAtLevel]bool{}, map[entryAtLevel]bool{}} }

// Next returns the first page or bad entry that overlaps within, if there is one.
func (ls *Lister) Next(within addr.Span) (found Page, ok bool, err error) {
	t := ls.tree
	root, err := Read(t.forest.Mem, t.Root)
	if err != nil {
		return Page{}, true, err
	}
	return ls.search(root, tableAtLevel{t.Root, t.Top}, within, Writable|User)
}

// search is Next beneath t, which entries that allow above lead to.
func (ls *Lister) search(t *Table, at tableAtLevel, within addr.Span, above Flags) (Page, bool, error) {
	l := at.level
	for rest := within; rest.Size() > 0; {
		i, slot := l.Index(rest.Start), l.Slot(rest.Start)
		e, part := ls.tree.Plain(t[i]), rest.Clip(slot)
		rest.Start = part.End
		if !e.Has(Present) {
			continue
		}
		found := Page{Span: slot}
		var child *Table
		err := ls.tree.Check(e, l)
		if err == nil && !e.IsLeaf(l) {
			child, err = Read(ls.tree.forest.Mem, e.Table())
		}
		switch below := (tableAtLevel{e.Table(), l - 1}); {
		case err != nil:
			if key := (entryAtLevel{at, i}); !ls.reported[key] {
				ls.reported[key] = true
				return found, true, err
			}
		case child == nil:
			found.Phys, found.Flags, found.Effective = e.Frame(l), e.Flags(l), e.Flags(l).under(above)
			return found, true, nil
		case !ls.barren[below]:
			if found, ok, err := ls.search(child, below, part, Flags(e).under(above)); ok {
				return found, true, err
			}
			if part == slot {
				ls.barren[below] = true
			}
		}
	}
	return Page{}, false, nil
}
