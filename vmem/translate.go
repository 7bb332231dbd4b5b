//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"errors"
	"fmt"
	"strings"
	"unsafe"
)

// Translate returns the physical address of va, which may be beyond the end of
// memory. It asks as a debugger does: it checks no permission, sets no bit and
// calls no handler. Where there is no translation, the error is the [*Fault] of
// a read in kernel mode.
func (s *Space) Translate(va VirtAddr) (pa PhysAddr, err error) {
	pa, err = s.translate(va, (*Space).translateMiss)
	return
}

func (s *Space) translateMiss(va VirtAddr) (PhysAddr, error) {
	m := s.mem
	m.mu.RLock()
	s.tlb.countMiss()
	frame, r := s.quickWalk(va)
	if r == 0 {
		var err error
		if frame, r, err = s.walk(va, nil); err != nil {
			m.mu.RUnlock()
			return 0, s.refusal("translate", va, 0, err)
		}
	}
	s.tlb.fill(va, frame, r)
	m.mu.RUnlock()
	return frame | PhysAddr(va&pageMask), nil
}

// quickWalk is walk for the usual case: a 4 KiB page under sound links to tables
// in open memory. For any other it returns no rights, and leaves it to walk.
func (s *Space) quickWalk(va VirtAddr) (PhysAddr, rights) {
	if s.closed || !va.Canonical() {
		return 0, 0
	}
	base, open, size := s.mem.base, s.mem.open.start, s.mem.open.size()
	// follow reads as 0 where there is no table, and so does every later step.
	follow := func(link entry, l Level) entry {
		if uint64(link.table())-open >= size {
			return 0
		}
		return (*table)(unsafe.Add(base, link.table()))[l.index(uint64(va))]
	}
	pml4e := follow(entry(s.root), levelPML4)
	pdpte := follow(pml4e, levelPDPT)
	pde := follow(pdpte, levelPD)
	if links := pml4e | pdpte | pde; !links.has(Huge) {
		pte := follow(pde, levelPT)
		and, or := pml4e&pdpte&pde&pte, links|pte
		if and.has(Present) && or&s.reserved == 0 {
			return pte.frame(levelPT), combine(and, or, pte)
		}
	}
	return 0, 0
}

// trail is the entries that a walk read, from the root down.
type trail struct {
	tables  [levelPML4]PhysAddr
	entries [levelPML4]entry
	len     int
}

// walk reads the tables as the processor does, and returns the 4 KiB frame of
// va. It records its way in tr, unless that is nil.
func (s *Space) walk(va VirtAddr, tr *trail) (PhysAddr, rights, error) {
	switch {
	case s.closed:
		return 0, 0, ErrClosed
	case !va.Canonical():
		return 0, 0, ErrNonCanonical
	}
	and, or := ^entry(0), entry(0)
	for pa, l := s.root, levelPML4; ; l-- {
		t, err := s.mem.readTable(pa)
		if err != nil {
			return 0, 0, err
		}
		e := t[l.index(uint64(va))]
		if tr != nil {
			tr.tables[tr.len], tr.entries[tr.len] = pa, e
			tr.len++
		}
		if err := s.checkEntry(e, l); err != nil {
			return 0, 0, err
		}
		and, or = and&e, or|e
		if e.isLeaf(l) {
			r := combine(and, or, e)
			if l > levelPT {
				r |= rightHuge
			}
			return e.frame(l) | PhysAddr(uint64(va)&(l.size()-PageSize)), r, nil
		}
		pa = e.table()
	}
}

var (
	errReserved     = fmt.Errorf("%w: an entry has a reserved bit set", ErrBadTable)
	errNotPermitted = errors.New("not permitted")
)

func (s *Space) checkEntry(e entry, l Level) error {
	switch {
	case !e.has(Present):
		return ErrNotMapped
	case e&(s.reserved|e.reserved(l)) != 0:
		return errReserved
	}
	return nil
}

// refusal turns the reason why an access failed into the error for the caller:
// a *Fault if the processor would raise one. The code describes the access.
func (s *Space) refusal(op string, va VirtAddr, code ErrorCode, reason error) error {
	switch reason {
	case ErrNonCanonical:
		return &Fault{Addr: va, Vector: GeneralProtection}
	case ErrNotMapped:
	case errNotPermitted:
		code |= CodePresent
	case errReserved:
		code |= CodePresent | CodeReserved
	default:
		return opError(op, va, reason)
	}
	return &Fault{Addr: va, Vector: PageFault, Code: code}
}

// Walk is the way of one address through the tables.
type Walk struct {
	Addr  VirtAddr
	Steps []Step   // from the root down, as far as the walk came
	Phys  PhysAddr // 0 if there is no translation
}

// Step is one entry that a [Walk] read.
type Step struct {
	Level Level
	Table PhysAddr // the entry is at Table + 8*Index
	Index int
	Entry uint64
}

// Walk is Translate without the TLB, and shows its work. With an error it still
// returns the steps that it took.
func (s *Space) Walk(va VirtAddr) (Walk, error) {
	s.mem.mu.RLock()
	defer s.mem.mu.RUnlock()
	var tr trail
	frame, _, err := s.walk(va, &tr)
	w := Walk{Addr: va}
	for i := range tr.len {
		l := levelPML4 - Level(i)
		w.Steps = append(w.Steps, Step{l, tr.tables[i], l.index(uint64(va)), uint64(tr.entries[i])})
	}
	if err != nil {
		return w, s.refusal("walk", va, 0, err)
	}
	w.Phys = frame | PhysAddr(va&pageMask)
	return w, nil
}

// String returns the address, and a line for each step.
func (w Walk) String() string {
	lines := []string{fmt.Sprintf("%#x", w.Addr)}
	for _, step := range w.Steps {
		lines = append(lines, "  "+step.String())
	}
	return strings.Join(lines, "\n")
}

// String returns the entry's place, its value and its meaning.
func (st Step) String() string {
	e, l := entry(st.Entry), st.Level
	place := fmt.Sprintf("%-4v %#x[%3d] = 0x%016x", l, st.Table, st.Index, st.Entry)
	switch {
	case !e.has(Present):
		return place + " not present"
	case e.isLeaf(l):
		return fmt.Sprintf("%s page %#x %v", place, e.frame(l), e.flags(l))
	}
	return fmt.Sprintf("%s table %#x %v", place, e.table(), e.flags(l))
}
