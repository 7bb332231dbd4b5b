package fixedblock

import (
	"github.com/heapwright/heapwright/alloc"
)

// How blocks get into the lists and out again. Each block either lies in a
// chunk or is lone: an allocation of the fallback's with its class's layout.

// refill puts at least one block in c's empty list.
func (h *Heap) refill(c *class) error {
	if h.splitting && h.split(c) {
		return nil
	}
	return h.fallback.Retry(func() error { return h.takeBatch(c) })
}

func (h *Heap) prefill(n int) error {
	for i := range h.classes.all {
		for c := &h.classes.all[i]; c.listed < n; {
			if err := h.takeBatch(c); err != nil {
				return err
			}
		}
	}
	return nil
}

// takeBatch lists a batch of new blocks, or fewer if memory is short.
func (h *Heap) takeBatch(c *class) error {
	n := h.batchSize / c.Size
	if h.maxListed != unlimited {
		return h.takeLone(c, min(n, uintptr(h.maxListed-c.listed)))
	}
	if n > 1 {
		l := alloc.Layout{Size: n * c.Size, Align: c.Align}
		if start, err := h.fallback.Take(l); err == nil {
			h.chunks.add(start, l)
			c.cut(start, l.Size)
			return nil
		}
	}
	return h.takeLone(c, 1)
}

// takeLone lists up to n lone blocks, and at least one.
func (h *Heap) takeLone(c *class, n uintptr) error {
	for i := range max(n, 1) {
		block, err := h.fallback.Take(c.Layout)
		if err != nil && i == 0 {
			return err
		} else if err != nil {
			break
		}
		c.cut(block, c.Size)
	}
	return nil
}

// split refills c from the nearest larger class that has a block to divide
// evenly, and reports whether there was one.
func (h *Heap) split(c *class) bool {
	for i := range h.classes.all {
		larger := &h.classes.all[i]
		if larger.head == 0 || larger.Size%c.Size != 0 || larger.Align < c.Align {
			continue
		}
		block := larger.pop()
		larger.owned--
		if h.chunks.find(block) == nil {
			h.chunks.add(block, larger.Layout)
		}
		c.cut(block, larger.Size)
		return true
	}
	return false
}

// Trim gives listed blocks back to the fallback: all but those that share a
// chunk with a live block. The heap does so by itself before it reports
// [alloc.ErrOutOfMemory]; call Trim when others need the fallback's memory.
func (h *Heap) Trim() {
	for _, c := range h.classes.all {
		for block := c.head; block != 0; block = *block.Link() {
			if k := h.chunks.find(block); k != nil {
				k.listed += c.Size
			}
		}
	}
	for i := range h.classes.all {
		h.unlistIdle(&h.classes.all[i])
	}
	h.chunks.removeIdle(h.fallback.Give)
}

// unlistIdle drops the blocks of idle chunks from c's list, and gives back the
// lone ones.
func (h *Heap) unlistIdle(c *class) {
	for link := &c.head; *link != 0; {
		block := *link
		k := h.chunks.find(block)
		if k != nil && !k.isIdle() {
			link = block.Link()
			continue
		}
		*link = *block.Link()
		c.listed--
		c.owned--
		if k == nil {
			h.fallback.Give(block, c.Layout)
		}
	}
}
