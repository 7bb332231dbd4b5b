package offheap

import (
	"errors"
	"fmt"

	"github.com/heapwright/heapwright/offheap/internal/guard"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// Check validates the heap's structures, and reports a block that was freed
// twice, unless a panic has. No other call may be in progress.
func (h *Heap) Check() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed.Load() {
		return nil
	}
	if err := h.central.Check(); err != nil {
		return fmt.Errorf("offheap: %w", err)
	}
	seen := map[addr]bool{}
	if c := h.suspect; c != nil {
		c.mu.Lock()
		bad := c.receipt.Bad
		c.mu.Unlock()
		if bad != (guard.Misuse{}) {
			return errors.New(bad.Message(design))
		}
	}
	for _, c := range h.caches {
		if bad := c.check(seen); bad != (guard.Misuse{}) {
			return errors.New(bad.Message(design))
		}
	}
	return nil
}

// check looks for a cached block that is also in its span, or has been seen before.
func (c *cache) check(seen map[addr]bool) guard.Misuse {
	c.mu.Lock()
	defer c.mu.Unlock()
	for set := range c.sets {
		for k := sizeclass.First; k < sizeclass.End; k++ {
			for _, b := range set.Blocks(k) {
				if seen[b] || !c.heap.central.IsOut(b, k) {
					return guard.Misuse{Pointer: b, Problem: guard.NotLive}
				}
				seen[b] = true
			}
		}
	}
	return c.receipt.Bad
}
