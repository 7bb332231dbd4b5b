package linkedlist

import (
	"fmt"

	"github.com/heapwright/heapwright/internal/arena"
)

// Check walks the list and returns an error if it is damaged, as it may be by a
// write to a freed block.
func (h *Heap) Check() error {
	unlisted := uintptr(h.top) - h.stats.InUse
	var lowest arena.Offset // where the next hole may start in a sorted list
	for hole := h.head; hole != arena.None; hole = h.node(hole).next {
		if hole >= h.top || uintptr(hole)%grain != 0 {
			return fmt.Errorf("%s: a link leads to offset %#x, where no hole can be", design, hole)
		}
		// Counting down the free bytes also ends a list that runs in a circle.
		size := h.node(hole).size
		if size == 0 || size%grain != 0 || size > min(unlisted, uintptr(h.top-hole)) {
			return fmt.Errorf("%s: the hole at offset %#x cannot have %d bytes", design, hole, size)
		}
		if h.merging && (hole < lowest || h.end(hole) == h.top) {
			return fmt.Errorf("%s: the hole at offset %#x is out of order or unmerged", design, hole)
		}
		unlisted -= size
		lowest = h.end(hole) + 1
	}
	if unlisted != 0 {
		return fmt.Errorf("%s: %d free bytes are in no hole", design, unlisted)
	}
	return nil
}
