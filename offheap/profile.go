package offheap

// This file connects the caches to the profile. Each cache counts down the bytes
// to its next sample. A sampled block lies on a page whose tag no fast path
// accepts, so freeing any other block costs nothing more.

import (
	"fmt"
	"io"

	"github.com/heapwright/heapwright/offheap/internal/central"
	"github.com/heapwright/heapwright/offheap/internal/profile"
)

// SetProfileRate makes the heap record the stack of one allocation in about so
// many bytes, for [Heap.WriteProfile]. It may be called at any time, and holds
// for every handle. A rate of 2 MiB suits production, and 1 records every
// allocation. The default, 0, records no more; the blocks that were recorded
// stay in the profile until they are freed.
func (h *Heap) SetProfileRate(bytes uintptr) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.profile.SetRate(bytes)
	h.shutGates()
}

// WriteProfile writes the samples as a heap profile that "go tool pprof" reads
// without the program's binary. It has inuse_space, inuse_objects, alloc_space
// and alloc_objects, scaled to estimate all the allocations that were made while
// sampling was on. A block counts with its usable size, and a Realloc that
// changes that size counts as a free and an allocation.
func (h *Heap) WriteProfile(w io.Writer) error {
	if h.closed.Load() {
		return ErrClosed
	}
	if err := h.profile.Write(w); err != nil {
		return fmt.Errorf("offheap: write profile: %w", err)
	}
	return nil
}

// sampler is a cache's count toward its next sample. Only the owner uses it.
type sampler struct {
	untilSample uintptr // the bytes that may still be allocated before it
	rate        uintptr // that the distance was drawn for
}

// follow draws a new distance if the profile's rate has changed.
func (s *sampler) follow(p *profile.Profile) {
	if rate := p.Rate(); rate != s.rate {
		s.rate, s.untilSample = rate, p.Distance()
	}
}

// isDue counts a request, and reports whether to sample it.
func (s *sampler) isDue(p *profile.Profile, size uintptr) bool {
	if s.follow(p); size <= s.untilSample {
		s.untilSample -= size
		return false
	}
	s.untilSample = p.Distance()
	return s.rate != 0
}

// unsample takes b out of the profile, for which a resize is a free and an allocation.
func (c *cache) unsample(b central.Block) {
	if b.Label.Tag() == central.Sampled {
		c.heap.profile.Remove(uintptr(b.Addr))
	}
}
