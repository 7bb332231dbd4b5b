package central

// This file has the large blocks, each of which is a run of pages or an outlier.
// They are counted in whichever shard the caller calls home.

import (
	"sync/atomic"
	"unsafe"

	"github.com/heapwright/heapwright/offheap/internal/guard"
	"github.com/heapwright/heapwright/offheap/internal/pages"
)

// large lies in the note of a large block's run.
type large struct {
	open  atomic.Bool // settles which of two frees at the same moment is the mistake
	least pages.Count // the block's length before it began to grow
}

func (c *Central) large(b pages.Addr) *large { return (*large)(unsafe.Pointer(c.Note(c.Page(b)))) }

// AllocLarge returns a block of n pages.
func (c *Central) AllocLarge(home *Shard, n pages.Count, align uintptr, r *Receipt) (pages.Grant, error) {
	g, err := c.Pages.AllocBlock(n, align)
	if err == nil {
		c.open(g, n, r)
		home.countLarge(1, n.Bytes(), 0)
	}
	return g, err
}

// open makes granted pages a block.
func (c *Central) open(g pages.Grant, least pages.Count, r *Receipt) {
	if !c.isOutlier(g.Addr) {
		c.Guard.Reuse(g, &r.Bad)
		c.HandOut(g.Addr, r)
		c.large(g.Addr).least = least
		c.large(g.Addr).open.Store(true)
		*c.label(c.Page(g.Addr)) = newLabel(largeClass, Shared)
	}
}

// close undoes open for a block that is not an outlier, and reports whether it was open.
func (c *Central) close(b pages.Addr, r *Receipt) bool {
	if !c.large(b).open.Swap(false) {
		r.Bad = guard.Misuse{Pointer: b, Problem: guard.NotLive}
		return false
	}
	*c.label(c.Page(b)) = 0
	return true
}

func (s *Shard) countLarge(blocks int64, added, removed uintptr) {
	s.largeBlocks.Add(blocks)
	s.largeBytes.Add(int64(added - removed))
}

// FreeLarge frees b.
func (c *Central) FreeLarge(home *Shard, b Block, r *Receipt) {
	switch {
	case c.isOutlier(b.Addr):
		if !c.Pages.FreeOutlier(b.Addr) {
			r.Bad = guard.Misuse{Pointer: b.Addr, Problem: guard.NotLive}
			return
		}
	case !c.close(b.Addr, r):
		return
	case c.Guard.TakeBack(b.Addr) && c.Guard.Hardened:
		r.Debt += c.quarantineRun(c.Page(b.Addr))
	default:
		r.Debt += c.Pages.Free(c.Page(b.Addr))
	}
	home.countLarge(-1, 0, b.Size)
}

// Extend makes the large block b n pages long where it is, if it can.
func (c *Central) Extend(home *Shard, b Block, n pages.Count, r *Receipt) bool {
	if c.isOutlier(b.Addr) {
		return false
	}
	added, ok := c.Pages.Extend(c.Page(b.Addr), n)
	if ok {
		c.Guard.Reuse(added, &r.Bad)
		home.countLarge(0, n.Bytes(), b.Size)
	}
	return ok
}

// Cut frees all but n pages of the large block b, if it can, and returns b's size.
func (c *Central) Cut(home *Shard, b Block, n pages.Count, r *Receipt) uintptr {
	switch {
	case n.Bytes() == b.Size:
	case !c.isOutlier(b.Addr):
		c.large(b.Addr).least = n
		r.Debt += c.Pages.Shrink(c.Page(b.Addr), n)
	case !c.Pages.ShrinkOutlier(b.Addr, n):
		return b.Size
	}
	home.countLarge(0, n.Bytes(), b.Size)
	return n.Bytes()
}

// Growth returns by how many bytes the large block b has grown. An outlier has
// no note, and counts as having grown from nothing.
func (c *Central) Growth(b Block) uintptr {
	if c.isOutlier(b.Addr) {
		return b.Size
	}
	return b.Size - c.large(b.Addr).least.Bytes()
}

// SetOrigin makes the growth of the large block at b count from a size.
func (c *Central) SetOrigin(b pages.Addr, size uintptr) {
	if !c.isOutlier(b) {
		c.large(b).least = pages.For(size)
	}
}

// PrepareMove is AllocLarge for a block that replaces old, and little more than
// the difference must fit the limit. After a success the caller must call
// [pages.Heap.Move], which frees old.
func (c *Central) PrepareMove(home *Shard, old Block, n pages.Count, align uintptr, r *Receipt) (pages.Grant, error) {
	g, err := c.Pages.PrepareMove(pages.For(old.Size), n, align)
	if err == nil {
		c.open(g, n, r)
		home.countLarge(0, n.Bytes(), old.Size)
		if !c.isOutlier(old.Addr) {
			*c.label(c.Page(old.Addr)) = 0
			c.large(old.Addr).open.Store(false)
		}
	}
	return g, err
}
