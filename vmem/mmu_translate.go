//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"errors"
	"fmt"
	"strings"

	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/cause"
	"github.com/heapwright/heapwright/vmem/internal/table"
	"github.com/heapwright/heapwright/vmem/internal/tlb"
)

// trail is the entries that a walk read, from the root down.
type trail struct {
	tables  [table.PML5]addr.Phys
	entries [table.PML5]table.Entry
	len     int
}

// walk reads the tables as the processor does, and returns the 4 KiB frame of
// va. It records its way in tr.
func (s *Space) walk(va VirtAddr, tr *trail) (addr.Phys, tlb.Rights, error) {
	switch {
	case s.closed:
		return 0, 0, ErrClosed
	case !s.canonical(va):
		return 0, 0, ErrNonCanonical
	}
	and, or := ^table.Entry(0), table.Entry(0)
	for pa, l := s.tree.Root, s.tree.Top; ; l-- {
		var e table.Entry
		if open := s.mem.phys.Open; open.Has(pa) { // spares a call
			e = table.Entry(open.Frame(pa)[l.Index(uint64(va))])
		} else if t, err := table.Read(&s.mem.phys, pa); err == nil {
			e = t[l.Index(uint64(va))]
		} else {
			return 0, 0, err
		}
		tr.tables[tr.len], tr.entries[tr.len] = pa, e
		tr.len++
		e = s.tree.Plain(e)
		if err := s.tree.Check(e, l); err != nil {
			return 0, 0, err
		}
		and, or = and&e, or|e
		if e.IsLeaf(l) {
			r := tlb.Combine(and, or, e)
			if l > table.PT {
				r |= tlb.Huge
			}
			return e.Frame(l) | addr.Phys(uint64(va)&(l.Size()-PageSize)), r, nil
		}
		pa = e.Table()
	}
}

// remember puts the result of a walk in the TLB.
func (s *Space) remember(va VirtAddr, tr *trail, frame addr.Phys, r tlb.Rights) {
	if s.watching {
		s.tlb.Sources.Add(tr.tables[1:tr.len]...)
	}
	s.tlb.Fill(addr.Virt(va), frame, r)
}

// cached returns the TLB's line for va, if it has one.
func (s *Space) cached(va VirtAddr) (tlb.Line, bool) {
	if !s.canonical(va) {
		return 0, false
	}
	return s.tlb.Find(addr.Virt(va))
}

// within returns the physical address of va, which is in frame.
func within(frame addr.Phys, va VirtAddr) PhysAddr {
	return PhysAddr(frame) | PhysAddr(va&addr.PageMask)
}

var errNotPermitted = errors.New("not permitted")

// refusal turns the reason why an access failed into the error for the caller:
// a *Fault if the processor would raise one. The code describes the access.
func (s *Space) refusal(op string, va VirtAddr, code ErrorCode, reason error) error {
	switch reason {
	case ErrNonCanonical:
		return &Fault{Addr: va, Vector: GeneralProtection}
	case ErrNotMapped:
	case errNotPermitted:
		code |= CodePresent
	case table.ErrReserved:
		code |= CodePresent | CodeReserved
	default:
		return cause.At(op, va, reason)
	}
	return &Fault{Addr: va, Vector: PageFault, Code: code}
}

// Translate returns the physical address of va, which may be beyond the end of
// memory. It asks as a debugger does: it checks no permission, sets no bit and
// calls no handler. Where there is no translation, the error is the [*Fault] of
// a read in kernel mode.
func (s *Space) Translate(va VirtAddr) (pa PhysAddr, err error) {
	pa, err = s.translate(va, (*Space).translateMiss)
	return
}

// translateByWalk is Translate without its shortcuts.
func (s *Space) translateByWalk(va VirtAddr) (PhysAddr, error) {
	if !va.Canonical() { // so Translate could not look it up
		if l, ok := s.cached(va); ok {
			s.tlb.CountHit()
			return PhysAddr(l.Phys(addr.Virt(va))), nil
		}
	}
	s.tlb.CountMiss()
	var tr trail
	frame, r, err := s.walk(va, &tr)
	if err != nil {
		return 0, s.refusal("translate", va, 0, err)
	}
	s.remember(va, &tr, frame, r)
	return within(frame, va), nil
}

// Peek copies the bytes at va as a debugger does. It checks no permission, sets
// no bit, calls no handler and leaves the TLB alone. It returns how many bytes it
// copied, and if those are not all, the error of Translate or [ErrNoMemory].
func (s *Space) Peek(va VirtAddr, into []byte) (n int, err error) {
	s.mem.mu.RLock()
	defer s.mem.mu.RUnlock()
	if s.closed {
		return 0, cause.At("peek", va, ErrClosed)
	}
	for n < len(into) {
		at := va + VirtAddr(n)
		frame, _, err := s.walk(at, new(trail))
		if err != nil {
			return n, s.refusal("peek", at, 0, err)
		}
		end := min(len(into), n+int(PageSize-at%PageSize))
		copied, err := s.mem.phys.Load(addr.Phys(within(frame, at)), into[n:end])
		if n += copied; err != nil {
			return n, cause.At("peek", va+VirtAddr(n), err)
		}
	}
	return n, nil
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
	Entry uint64 // without the encryption bit, if the memory has one: see [Memory.FindKernel]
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
		l := s.tree.Top - table.Level(i)
		w.Steps = append(w.Steps, Step{Level(l), PhysAddr(tr.tables[i]), l.Index(uint64(va)), uint64(s.tree.Plain(tr.entries[i]))})
	}
	if err != nil {
		return w, s.refusal("walk", va, 0, err)
	}
	w.Phys = within(frame, va)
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
	e, l := table.Entry(st.Entry), table.Level(st.Level)
	place := fmt.Sprintf("%-4v %#x[%3d] = 0x%016x", st.Level, st.Table, st.Index, st.Entry)
	switch {
	case !e.Has(table.Present):
		return place + " not present"
	case e.IsLeaf(l):
		return fmt.Sprintf("%s page %#x %v", place, e.Frame(l), Flags(e.Flags(l)))
	}
	return fmt.Sprintf("%s table %#x %v", place, e.Table(), Flags(e.Flags(l)))
}
