//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

// rights is what a whole walk says about a page. The bits that entries have too
// are in the same places.
type rights uint8

const (
	rightWritable  = rights(Writable) // on every level
	rightUser      = rights(User)     // on every level
	rightAccessed  = rights(Accessed) // on every level
	rightDirty     = rights(Dirty)
	rightHuge      = rights(1 << 0)
	rightNoExecute = rights(1 << 3) // on some level
	rightGlobal    = rights(1 << 4)
	rightValid     = rights(1 << 7) // always
)

// combine takes the AND and the OR of a walk's entries, and its leaf.
func combine(and, or, leaf entry) rights {
	return rightValid | rights(and&entry(Writable|User|Accessed)|leaf&entry(Dirty)|or>>63<<3|leaf&entry(Global)>>4)
}

// tlb is a direct-mapped cache of 4 KiB translations. It holds a huge page as
// the pieces that were used.
//
// A line is one word, so a lookup needs no lock: it sees an old line or a new
// one, never a mix. Lines are filled under the memory's read lock and dropped
// under its write lock, so no walk can fill a line that an edit has outdated.
//
// Go promises that much for plain words, and on amd64 an atomic store or add
// would take longer than the whole lookup. So the accesses are plain, and are
// hidden from the race detector. The price is that concurrent counts can be lost.
type tlb struct {
	lines        [tlbLines]tlbLine
	hits, misses uint64
	filled       bool // some line may be in use
	huge         bool // some line may be a piece of a huge page
}

// tlbLine is 0 or a translation. The address bits 12 to 23 are its index.
//
//	 63            32 31                8 7      0
//	┌────────────────┬───────────────────┬────────┐
//	│  frame number  │ address, 47 to 24 │ rights │
//	└────────────────┴───────────────────┴────────┘
type tlbLine uint64

const (
	tlbLines   = 1 << 12
	tlbMaxPhys = 1 << 44 // frames from 16 TiB up are not cached
)

// maps tests the address and, just below it, rightValid in one comparison. The
// signs are extended, so no non-canonical address matches.
func (l tlbLine) maps(va VirtAddr) bool { return int64(int32(l))>>7 == int64(va)>>23|1 }

// near reports whether l is for an address in the same gigabyte as va.
func (l tlbLine) near(va VirtAddr) bool { return int64(int32(l))>>14 == int64(va)>>30 }

func (l tlbLine) phys(va VirtAddr) PhysAddr {
	return PhysAddr(l>>32<<pageShift) | PhysAddr(va&pageMask)
}
func (l tlbLine) rights() rights { return rights(l) }

func tlbIndex(va VirtAddr) VirtAddr { return va >> pageShift % tlbLines }

// translate is the hit of [Space.Translate]. The two are written to stay within
// the compiler's budget for inlining, which halves the cost of a hit: a call to
// a parameter counts for less than a direct one, and so do named results, and
// tlbIndex and phys are spelt out. Check with go build -gcflags=-m.
//
//go:norace
func (s *Space) translate(va VirtAddr, miss func(*Space, VirtAddr) (PhysAddr, error)) (pa PhysAddr, err error) {
	l := s.tlb.lines[va>>pageShift%tlbLines]
	if l.maps(va) {
		s.tlb.hits++
		return PhysAddr(l>>32<<pageShift) | PhysAddr(va&pageMask), nil
	}
	pa, err = miss(s, va)
	return
}

//go:norace
func (t *tlb) line(va VirtAddr) tlbLine { return t.lines[tlbIndex(va)] }

//go:norace
func (t *tlb) countHit() { t.hits++ }

//go:norace
func (t *tlb) countMiss() { t.misses++ }

//go:norace
func (t *tlb) fill(va VirtAddr, frame PhysAddr, r rights) {
	var l tlbLine
	if frame < tlbMaxPhys {
		l = tlbLine(frame>>pageShift<<32) | tlbLine(uint32(va>>24<<8)) | tlbLine(r)
	}
	t.lines[tlbIndex(va)] = l
	t.filled = true
	if r&rightHuge != 0 {
		t.huge = true
	}
}

//go:norace
func (t *tlb) drop(va VirtAddr) {
	if t.line(va).maps(va) {
		t.lines[tlbIndex(va)] = 0
	}
}

//go:norace
func (t *tlb) dropRange(pages span) {
	if !t.filled || pages.size() >= tlbLines*PageSize {
		t.flush()
		return
	}
	for at := pages.start; at < pages.end; at += PageSize {
		t.drop(signExtend(at))
	}
}

//go:norace
func (t *tlb) dropIf(stale func(tlbLine) bool) {
	for i := range t.lines {
		if stale(t.lines[i]) {
			t.lines[i] = 0
		}
	}
}

//go:norace
func (t *tlb) flush() {
	if t.filled {
		clear(t.lines[:])
		t.filled, t.huge = false, false
	}
}

// flushUntrusted flushes the spaces in which a change to memory could have
// changed any translation.
func (m *Memory) flushUntrusted() {
	if m.foreign == 0 && !m.tampered {
		return
	}
	for _, s := range m.spaces {
		if !s.trusted() {
			s.tlb.flush()
		}
	}
}

// FlushPage drops the translation of the page at va, global or not, as INVLPG
// does. Like the other flushes it is needed only after an entry was changed
// by [Space.Write] or through a raw pointer.
func (s *Space) FlushPage(va VirtAddr) {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	s.tlb.drop(va)
	if s.tlb.huge {
		// The page may be huge, with pieces in any line. Lines do not say which
		// page they came from, and a processor too may drop more than it must.
		s.tlb.dropIf(func(l tlbLine) bool { return l.rights()&rightHuge != 0 && l.near(va) })
	}
}

// Flush drops the translations of all but [Global] pages, as a write to CR3 does.
func (s *Space) Flush() {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	s.tlb.dropIf(func(l tlbLine) bool { return l.rights()&rightGlobal == 0 })
}

// FlushAll drops every translation, as toggling CR4.PGE does.
func (s *Space) FlushAll() {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	s.tlb.flush()
}

// TLBStats counts the pages that Translate, Read, Write and Fetch looked up.
type TLBStats struct {
	Hits   uint64
	Misses uint64 // those that took a walk, if only to set Accessed or Dirty
}

// TLBStats returns the counts since the space was made. They can fall short
// where several goroutines used the space at once.
//
//go:norace
func (s *Space) TLBStats() TLBStats { return TLBStats{Hits: s.tlb.hits, Misses: s.tlb.misses} }
