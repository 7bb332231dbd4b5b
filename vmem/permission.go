//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import "sync/atomic"

// access is a kind of access in a mode, as the bits that a fault reports for it.
type access ErrorCode

const (
	accessRead  access = 0
	accessWrite        = access(CodeWrite)
	accessFetch        = access(CodeFetch)
	accessUser         = access(CodeUser)
)

func (a access) String() string {
	switch a &^ accessUser {
	case accessWrite:
		return "write"
	case accessFetch:
		return "fetch"
	}
	return "read"
}

// demand returns the rights that a needs, and the bits that it sets.
func (a access) demand() (needs, sets rights) {
	needs, sets = rightValid, rightAccessed
	if a&accessUser != 0 {
		needs |= rightUser
	}
	if a&accessWrite != 0 {
		needs, sets = needs|rightWritable, sets|rightDirty
	}
	return needs, sets
}

// resolve translates va for an access. It sets Accessed and Dirty if mark is
// set, and reports whether they are set.
func (s *Space) resolve(va VirtAddr, a access, mark bool) (pa PhysAddr, marked bool, err error) {
	needs, sets := a.demand()
	want, look := needs|sets, needs|sets
	if a&accessFetch != 0 {
		look |= rightNoExecute
	}
	if l := s.tlb.line(va); l.maps(va) && (l.rights()&look == want || s.settled(va, a, l.rights())) {
		s.tlb.countHit()
		return l.phys(va), true, nil
	}
	s.tlb.countMiss()
	if frame, r := s.quickWalk(va); r&look == want {
		s.tlb.fill(va, frame, r)
		return frame | PhysAddr(va&pageMask), true, nil
	}
	return s.resolveByWalk(va, a, mark)
}

func (s *Space) resolveByWalk(va VirtAddr, a access, mark bool) (pa PhysAddr, marked bool, err error) {
	var tr trail
	frame, r, err := s.walk(va, &tr)
	if err == nil && !s.permits(va, a, r) {
		err = errNotPermitted
	}
	if err != nil {
		// The links that led to a refusal were used all the same.
		s.markLinks(va, &tr)
		s.tlb.drop(va) // as a page fault does
		code := ErrorCode(a)
		if !s.control.NoExecute {
			code &^= CodeFetch
		}
		return 0, false, s.refusal(a.String(), va, code, err)
	}
	_, sets := a.demand()
	if mark && r&sets != sets {
		s.markLinks(va, &tr)
		s.mark(va, &tr, tr.len-1, Flags(sets))
		r |= sets
	}
	s.tlb.fill(va, frame, r)
	return frame | PhysAddr(va&pageMask), r&sets == sets, nil
}

// permits applies section 4.6 of Intel's manual, volume 3, without SMEP, SMAP
// and protection keys.
func (s *Space) permits(va VirtAddr, a access, r rights) bool {
	switch user := a&accessUser != 0; {
	case user && r&rightUser == 0:
		return false
	case a&accessFetch != 0:
		return r&rightNoExecute == 0
	case a&accessWrite != 0 && r&rightWritable == 0:
		// A region's pointers would be refused, so the kernel is too.
		return !user && !s.control.WriteProtect && s.regionIn(levelPT.slot(va.linear())) == nil
	}
	return true
}

// settled reports whether a page with the rights r needs no walk for a.
func (s *Space) settled(va VirtAddr, a access, r rights) bool {
	_, sets := a.demand()
	return r&sets == sets && s.permits(va, a, r)
}

// markRange sets Accessed and Dirty for a write that is known to be permitted.
func (s *Space) markRange(va VirtAddr, length int, a access) {
	for offset := 0; offset < length; {
		at := va + VirtAddr(offset)
		if l := s.tlb.line(at); !l.maps(at) || !s.settled(at, a, l.rights()) {
			// This fails only for a page that a stale line has just let through.
			_, _, _ = s.resolveByWalk(at, a, true)
		}
		offset += int(PageSize - at&pageMask)
	}
}

// markLinks sets Accessed on all of a trail but its last entry.
func (s *Space) markLinks(va VirtAddr, tr *trail) {
	for i := range tr.len - 1 {
		s.mark(va, tr, i, Accessed)
	}
}

// mark sets f on one entry of a trail. Like the processor it uses a locked
// write, as other readers may be doing the same. A table in a read-only page
// stays as it is, like one in ROM.
func (s *Space) mark(va VirtAddr, tr *trail, i int, f Flags) {
	if tr.entries[i].has(f) {
		return
	}
	if b, _ := s.mem.probe(tr.tables[i]); b == readWrite {
		e := &s.mem.tableAt(tr.tables[i])[(levelPML4 - Level(i)).index(uint64(va))]
		atomic.OrUint64((*uint64)(e), uint64(f))
	}
}
