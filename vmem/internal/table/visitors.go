//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package table

import (
	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/cause"
)

// Mapper is the visitor of Map.
type Mapper struct {
	Pages      addr.Span
	Frame      addr.Phys // of the first page
	Flags      Flags
	Encryption Entry // the tree's
}

func (v *Mapper) frameOf(linear uint64) addr.Phys { return v.Frame + addr.Phys(linear-v.Pages.Start) }

func (v *Mapper) Visit(e Entry, l Level, slot addr.Span, whole bool) (Entry, error) {
	switch {
	case e.Has(Present) && e.IsLeaf(l):
		return e, cause.MappedTo((e &^ v.Encryption).Frame(l) + addr.Phys(max(v.Pages.Start, slot.Start)-slot.Start))
	case !e.Has(Present) && whole && v.Flags&Huge != 0 && FitsHuge(v.frameOf(slot.Start), l):
		return Leaf(v.frameOf(slot.Start), v.Flags, l), nil
	}
	return Descend, nil
}

// FitsHuge reports whether an entry of the level can map a page at frame.
func FitsHuge(frame addr.Phys, l Level) bool { return l < PML4 && uint64(frame)&(l.Size()-1) == 0 }

func (v *Mapper) Check(entries []Entry) (int, error) {
	for i, e := range entries {
		if e.Has(Present) {
			return i, cause.MappedTo((e &^ v.Encryption).Frame(PT))
		}
	}
	return 0, nil
}

func (v *Mapper) Write(entries []Entry, start uint64) {
	fill(entries, Leaf(v.frameOf(start), v.Flags, PT), PT)
}

func (v *Mapper) Grants() Allowance { return allowanceOf(v.Flags) }

// Unmapper is the visitor of Unmap.
type Unmapper struct{}

func (Unmapper) Visit(e Entry, l Level, _ addr.Span, whole bool) (Entry, error) {
	switch {
	case whole && (!e.Has(Present) || e.IsLeaf(l)):
		return 0, nil
	case !e.Has(Present):
		return e, nil // what it says about the rest of its slot is not ours to clear
	}
	return Descend, nil
}

func (Unmapper) Check([]Entry) (int, error)      { return 0, nil }
func (Unmapper) Write(entries []Entry, _ uint64) { clear(entries) }
func (Unmapper) Grants() Allowance               { return 0 }

// Protector is the visitor of Protect.
type Protector Flags

func (v Protector) reflag(e Entry, l Level) Entry {
	return Leaf(e.Frame(l), Flags(v)|Flags(e)&Usage, l)
}

func (v Protector) Visit(e Entry, l Level, _ addr.Span, whole bool) (Entry, error) {
	switch {
	case !e.Has(Present):
		return e, cause.ErrNotMapped
	case e.IsLeaf(l) && (whole || v.reflag(e, l) == e):
		return v.reflag(e, l), nil
	}
	return Descend, nil
}

func (Protector) Check(entries []Entry) (int, error) {
	for i, e := range entries {
		if !e.Has(Present) {
			return i, cause.ErrNotMapped
		}
	}
	return 0, nil
}

func (v Protector) Write(entries []Entry, _ uint64) {
	for i, e := range entries {
		entries[i] = v.reflag(e, PT)
	}
}

func (v Protector) Grants() Allowance { return allowanceOf(Flags(v)) }
