package offheap

import (
	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// Tidy does what the janitor does once a period, and reports whether it would
// come again.
func (h *Heap) Tidy() bool { return h.tidy() }

// IsOutlier reports whether the block at p has a region of its own.
func (h *Heap) IsOutlier(p uintptr) bool { return h.central.Offset(addr(p)) >= h.central.Pages.Cap() }

// PinsProcessors is whether a Heap's calls on one processor share a cache.
const PinsProcessors = slotCount == 512

// Footprint is that of Stats, and cheap.
func (h *Heap) Footprint() uintptr { return h.central.Pages.Usage().Footprint }

// RoomFor names what could serve a request, if anything could. No other call may
// be in progress.
func (h *Heap) RoomFor(size uintptr) string {
	census, cached := h.census()
	if cached != [sizeclass.End]int{} || census.Quarantined > 0 {
		return "blocks in a cache"
	}
	// Each page in use has a record and may have marks. Labels count in full.
	cost := h.central.Pages.Usage().Used + pages.For(size).Bytes()
	if cost += cost / 64; h.central.Guard.Hardened {
		cost += cost / 16
	}
	if cost+h.central.Pages.Cap()/4096+h.limit/32 <= h.limit {
		return "room for more pages"
	}
	if k := sizeclass.For(size, 8); k != sizeclass.None {
		if b, _ := h.central.TakeLarger(k-1, 8); b != 0 {
			return "a free block in a span"
		}
	}
	return ""
}
