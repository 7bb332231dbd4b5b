package central

// This file decides whether a pointer is a live block, and names the mistake if not.

import (
	"github.com/heapwright/heapwright/offheap/internal/guard"
	"github.com/heapwright/heapwright/offheap/internal/pages"
)

// Block is a live block.
type Block struct {
	Addr  pages.Addr
	Size  uintptr // usable
	Label Label   // of its first page; an outlier has that of a sampled large block
}

// IsLarge reports whether b is whole pages of its own.
func (b Block) IsLarge() bool { return b.Label.Class() == largeClass }

// Inspect describes the block at b, or says why there is none. Unless the guard
// is marking, it takes a block that is in a cache for a live one.
func (c *Central) Inspect(b pages.Addr) (Block, guard.Problem) {
	offset := c.Offset(b)
	if c.isOutlier(b) {
		return c.inspectOutlier(b)
	} else if offset >= c.Pages.Top() {
		return Block{}, guard.NotLive
	}
	l := *c.label(c.Page(b))
	switch k := l.Class(); {
	case l.IsBlock(offset):
		if c.isInSpan(b, k) || !c.Guard.IsLive(b) {
			return Block{}, guard.NotLive
		}
		return Block{b, k.Size(), l}, ""
	case k == largeClass && offset%pages.Size == 0:
		return Block{b, c.Len(c.Page(b)).Bytes(), l}, ""
	case k.IsValid() || c.isInsideLarge(c.Page(b)):
		return Block{}, guard.Inside
	}
	return Block{}, guard.NotLive
}

// isInsideLarge reports whether a page is part of a large block. It is slow.
func (c *Central) isInsideLarge(page pages.Page) bool {
	p := page
	for p > 0 && *c.label(p) == 0 {
		p--
	}
	return c.label(p).Class() == largeClass && c.RunAt(p).End() > page
}

func (c *Central) isOutlier(b pages.Addr) bool { return c.Offset(b) >= c.Pages.Cap() }

func (c *Central) inspectOutlier(b pages.Addr) (Block, guard.Problem) {
	start, length, ok := c.Pages.Outlier(b)
	switch {
	case !ok:
		return Block{}, guard.Foreign
	case length == 0:
		return Block{}, guard.NotLive
	case start != b:
		return Block{}, guard.Inside
	}
	return Block{b, length.Bytes(), newLabel(largeClass, Sampled)}, ""
}
