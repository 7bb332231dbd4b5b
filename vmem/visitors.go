//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

// mapper is the visitor of Map.
type mapper struct {
	pages span
	frame PhysAddr // of the first page
	flags Flags
}

func (v *mapper) frameOf(linear uint64) PhysAddr { return v.frame + PhysAddr(linear-v.pages.start) }

func (v *mapper) visit(e entry, l Level, slot span, whole bool) (entry, error) {
	switch {
	case e.has(Present) && e.isLeaf(l):
		return e, errMappedTo(e.frame(l) + PhysAddr(max(v.pages.start, slot.start)-slot.start))
	case !e.has(Present) && whole && v.flags&Huge != 0 && fitsHuge(v.frameOf(slot.start), l):
		return leaf(v.frameOf(slot.start), v.flags, l), nil
	}
	return descend, nil
}

func fitsHuge(frame PhysAddr, l Level) bool { return l < levelPML4 && uint64(frame)&(l.size()-1) == 0 }

func (v *mapper) check(entries []entry) (int, error) {
	for i, e := range entries {
		if e.has(Present) {
			return i, errMappedTo(e.frame(levelPT))
		}
	}
	return 0, nil
}

func (v *mapper) write(entries []entry, start uint64) {
	fill(entries, leaf(v.frameOf(start), v.flags, levelPT), levelPT)
}

func (v *mapper) grants() allowance { return allowanceOf(v.flags) }

// unmapper is the visitor of Unmap.
type unmapper struct{}

func (unmapper) visit(e entry, l Level, _ span, whole bool) (entry, error) {
	switch {
	case whole && (!e.has(Present) || e.isLeaf(l)):
		return 0, nil
	case !e.has(Present):
		return e, nil // what it says about the rest of its slot is not ours to clear
	}
	return descend, nil
}

func (unmapper) check([]entry) (int, error)      { return 0, nil }
func (unmapper) write(entries []entry, _ uint64) { clear(entries) }
func (unmapper) grants() allowance               { return 0 }

// protector is the visitor of Protect.
type protector Flags

func (v protector) reflag(e entry, l Level) entry {
	return leaf(e.frame(l), Flags(v)|Flags(e)&usage, l)
}

func (v protector) visit(e entry, l Level, _ span, whole bool) (entry, error) {
	switch {
	case !e.has(Present):
		return e, ErrNotMapped
	case e.isLeaf(l) && (whole || v.reflag(e, l) == e):
		return v.reflag(e, l), nil
	}
	return descend, nil
}

func (protector) check(entries []entry) (int, error) {
	for i, e := range entries {
		if !e.has(Present) {
			return i, ErrNotMapped
		}
	}
	return 0, nil
}

func (v protector) write(entries []entry, _ uint64) {
	for i, e := range entries {
		entries[i] = v.reflag(e, levelPT)
	}
}

func (v protector) grants() allowance { return allowanceOf(Flags(v)) }

// A region's runs are the visitor of its changes: they make the table say what
// they say. Wherever one run covers a slot, even beyond the edit, the slot gets a
// huge page. That is how pages added one at a time come to need few tables.

func (rs *runs) visit(e entry, l Level, slot span, _ bool) (entry, error) {
	i := rs.search(slot.start)
	if i == len(*rs) || !(*rs)[i].overlaps(slot) {
		return unmapper{}.visit(e, l, slot, true)
	}
	if r := (*rs)[i]; r.covers(slot) && fitsHuge(r.frameOf(slot.start), l) {
		next := leaf(r.frameOf(slot.start), r.flags, l)
		if e.isLeaf(l) {
			next |= e & entry(usage)
		}
		return next, nil
	}
	return descend, nil
}

func (*runs) check([]entry) (int, error) { return 0, nil }
func (*runs) grants() allowance          { return 0 }

func (rs *runs) write(entries []entry, start uint64) {
	for r := range rs.tile(span{start, start + uint64(len(entries))*PageSize}) {
		part := entries[(r.start-start)/PageSize : (r.end-start)/PageSize]
		if !r.committed() {
			clear(part)
			continue
		}
		next := leaf(r.frame, r.flags, levelPT)
		for i, e := range part {
			part[i] = next | e&entry(usage)
			next += PageSize
		}
	}
}
