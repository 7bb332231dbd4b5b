//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import "iter"

// Mapping is one page: one leaf entry.
type Mapping struct {
	Virt      VirtAddr
	Phys      PhysAddr
	Size      uint64
	Flags     Flags // the leaf's; Huge only on 2 MiB and 1 GiB pages
	Effective Flags // with Writable, User and NoExecute combined over all levels
}

// Mappings yields every page, in address order.
//
// An entry that has a reserved bit set, or names a table where there is no
// memory, yields an error that matches [ErrBadTable], with a Mapping of only the
// Virt and Size that it governs. The listing then goes on. If many addresses
// lead to that entry, only the first yields the error.
//
// No lock is held during the loop's body, which may edit the space. A page that
// is mapped or unmapped meanwhile may be listed or not.
func (s *Space) Mappings() iter.Seq2[Mapping, error] {
	return func(yield func(Mapping, error) bool) {
		ls := newLister(s)
		for rest := wholeSpace; rest.size() > 0; {
			s.mem.mu.RLock()
			found, ok, err := ls.next(rest)
			s.mem.mu.RUnlock()
			if !ok || !yield(found, opError("list", found.Virt, err)) {
				return
			}
			rest.start = found.Virt.linear() + found.Size
			if found.Size == 0 {
				return // the space is closed, or its root is gone
			}
		}
	}
}

// lister finds pages. Foreign tables can lead to one table by 512³ paths, so it
// remembers those in which there is nothing to find.
type lister struct {
	space    *Space
	barren   map[tableAtLevel]bool
	reported map[entryAtLevel]bool
}

type entryAtLevel struct {
	tableAtLevel
	index int
}

func newLister(s *Space) *lister { return &lister{s, map[tableAtLevel]bool{}, map[entryAtLevel]bool{}} }

// next returns the first page or bad entry that overlaps within, if there is one.
func (ls *lister) next(within span) (found Mapping, ok bool, err error) {
	s := ls.space
	if s.closed {
		return Mapping{}, true, ErrClosed
	}
	root, err := s.mem.readTable(s.root)
	if err != nil {
		return Mapping{}, true, err
	}
	return ls.search(root, tableAtLevel{s.root, levelPML4}, within, Writable|User)
}

// search is next beneath t, which entries that allow above lead to.
func (ls *lister) search(t *table, at tableAtLevel, within span, above Flags) (Mapping, bool, error) {
	l := at.level
	for rest := within; rest.size() > 0; {
		i, slot := l.index(rest.start), l.slot(rest.start)
		e, part := t[i], rest.clip(slot)
		rest.start = part.end
		if !e.has(Present) {
			continue
		}
		found := Mapping{Virt: signExtend(slot.start), Size: l.size()}
		var child *table
		err := ls.space.checkEntry(e, l)
		if err == nil && !e.isLeaf(l) {
			child, err = ls.space.mem.readTable(e.table())
		}
		switch below := (tableAtLevel{e.table(), l - 1}); {
		case err != nil:
			if key := (entryAtLevel{at, i}); !ls.reported[key] {
				ls.reported[key] = true
				return found, true, err
			}
		case child == nil:
			found.Phys, found.Flags, found.Effective = e.frame(l), e.flags(l), e.flags(l).under(above)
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
	return Mapping{}, false, nil
}
