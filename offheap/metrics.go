package offheap

import (
	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/offheap/internal/central"
	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// Metrics is what an operator needs to know of a heap. It may gain fields.
type Metrics struct {
	alloc.Stats
	Limit    uintptr // on the footprint; 0 if there is none
	Peak     uintptr // the highest that the footprint has been
	Refusals uint64  // requests that got alloc.ErrOutOfMemory
	Retained uintptr // bytes of free pages, and of handles' free blocks, kept for reuse
	Released uint64  // bytes of free pages given back to the host, in all

	// Classes has the live blocks of each size class that has any, the smallest
	// first. The last may be that of the large blocks.
	Classes []ClassUse

	_ struct{} // so that no unkeyed literal stands in the way of a new field
}

// ClassUse is the live blocks of one size class.
type ClassUse struct {
	Size   uintptr // of each block; 0 for the large blocks, which are whole pages
	Blocks int
	Bytes  uintptr
}

// Stats returns the heap's figures, which are exact if no other call is in
// progress. Its cost grows with the number of handles that are in use, and only
// a call that must empty their caches waits for it. The footprint leaves out the handles, which
// are Go memory. After Close all figures are zero.
func (h *Heap) Stats() alloc.Stats { return h.metrics(func(ClassUse) {}).Stats }

// Metrics is like Stats, with more figures.
func (h *Heap) Metrics() Metrics {
	var classes []ClassUse
	m := h.metrics(func(use ClassUse) { classes = append(classes, use) })
	m.Classes = classes
	return m
}

func (h *Heap) metrics(eachClass func(ClassUse)) (m Metrics) {
	census, cached := h.census()
	usage := h.central.Pages.Usage()
	if h.closed.Load() {
		return m
	}
	add := func(size uintptr, blocks, bytes int) {
		// On a busy heap the parts were read at different moments.
		if blocks > 0 && bytes > 0 {
			m.Blocks, m.InUse = m.Blocks+blocks, m.InUse+uintptr(bytes)
			eachClass(ClassUse{size, blocks, uintptr(bytes)})
		}
	}
	m.Retained = usage.Dirty + census.Quarantined
	for k := sizeclass.First; k < sizeclass.End; k++ {
		live := census.Out[k] - cached[k]
		add(k.Size(), live, live*int(k.Size()))
		m.Retained += uintptr(cached[k]) * k.Size()
	}
	add(0, census.LargeBlocks, census.LargeBytes)
	m.InUse, m.Footprint, m.Peak = min(m.InUse, usage.Footprint), usage.Footprint, usage.Peak
	m.Refusals, m.Released = census.Refusals, usage.Released
	if h.limit != pages.NoLimit {
		m.Limit = h.limit
	}
	return m
}

// census returns the shards' counts, and the caches' blocks of each class. It
// holds h.mu, since a theft moves blocks even while the program makes no call.
func (h *Heap) census() (_ central.Census, cached [sizeclass.End]int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, c := range h.caches {
		for set := range c.sets {
			for k := range cached {
				cached[k] += set.Stacks[k].Len()
			}
		}
	}
	return h.central.Census(), cached
}
