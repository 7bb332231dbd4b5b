package fixedblock

import "fmt"

// Check walks every list and validates its links and its length, and then the
// heap's own linked list. A block freed twice, or written to after it was freed,
// may show here.
func (h *Heap) Check() error {
	for _, c := range h.classes.all {
		n := 0
		for block := c.head; block != 0 && n <= c.listed; block = *block.Link() {
			if !h.fallback.Spans(block) || uintptr(block)%c.Align != 0 {
				return fmt.Errorf("%s: the list of %d-byte blocks has a corrupt link %#x", design, c.Size, block)
			}
			n++
		}
		if n != c.listed || n > c.owned {
			return fmt.Errorf("%s: the list of %d-byte blocks does not hold %d of %d blocks", design, c.Size, c.listed, c.owned)
		}
	}
	if h.own != nil {
		if err := h.own.Check(); err != nil {
			return fmt.Errorf("%s: %w", design, err)
		}
	}
	return nil
}
