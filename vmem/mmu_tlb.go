//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import "github.com/heapwright/heapwright/vmem/internal/addr"

// framesChanged flushes the TLB if a line may have come from the frames. Trusted
// tables change only by edits, which drop the lines themselves.
func (s *Space) framesChanged(changed addr.Span) {
	switch {
	case s.tree.Trusted():
	case changed.Overlaps(addr.Sized(s.tree.Root, PageSize)):
		s.tlb.Flush()
	case !s.watching:
		// Noting the sources slows a miss, so it starts only with the first write.
		s.watching = true
		s.tlb.Flush()
	case s.tlb.Sources.Overlaps(changed):
		s.tlb.Flush()
	}
}

// FlushPage drops the translation of the page at va, global or not, as INVLPG
// does. Like the other flushes it is needed only after an entry was changed
// by [Space.Write], through a raw pointer or by the other side of a live [View].
func (s *Space) FlushPage(va VirtAddr) {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	if s.canonical(va) {
		s.tlb.DropPage(addr.Virt(va))
	}
}

// Flush drops the translations of all but [Global] pages, as a write to CR3 does.
// Without [Space.GlobalPages] it drops those too.
func (s *Space) Flush() {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	s.flushLocal()
}

func (s *Space) flushLocal() {
	if s.noGlobals {
		s.tlb.Flush()
	} else {
		s.tlb.FlushLocal()
	}
}

// FlushAll drops every translation, as toggling CR4.PGE does.
func (s *Space) FlushAll() {
	s.mem.mu.Lock()
	defer s.mem.mu.Unlock()
	s.tlb.Flush()
}

// TLBStats counts the pages that Translate, Resolve, Read, Write and Fetch looked up.
type TLBStats struct {
	Hits   uint64
	Misses uint64 // those that took a walk, if only to set Accessed or Dirty
}

// TLBStats returns the counts since the space was made. They can fall short
// where several goroutines used the space at once.
//
//go:norace
func (s *Space) TLBStats() TLBStats { return TLBStats{Hits: s.tlb.Hits, Misses: s.tlb.Misses} }
