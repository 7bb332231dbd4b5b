package offheap

// This file has the complete Realloc.

import (
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/offheap/internal/central"
	"github.com/heapwright/heapwright/offheap/internal/guard"
	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// A block of hugeBlock bytes or more gives its pages to the host as it moves,
// and so is never in memory twice. A smaller one does that only at the limit,
// since its pages are worth more to the next request.
const hugeBlock = 16 << 20

// A large block that moves gets headroom: as much as it has grown so far, and at
// most this share of its size. So one that grows once wastes nothing, and one that
// keeps growing is moved seldom. For small blocks the classes' spacing does that.
const headroomShare = 8

// suffices reports whether the large block b should stay as it is, to keep its
// headroom. If its old size is not known, it stays if headroom explains its slack.
func suffices(b central.Block, old, size uintptr) bool {
	return size <= b.Size && (old <= size || old > b.Size && b.Size-size <= b.Size/headroomShare+pages.Size)
}

// realloc resizes p, which is not nil. Its first l.Size bytes at most are worth keeping.
func (c *cache) realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	align, ok := contract.Align(l)
	switch {
	case size == 0:
		c.free(addr(p))
		return nil, nil
	case !ok:
		return nil, contract.Reject(design, alloc.Layout{Size: size, Align: l.Align})
	}
	old, open := c.describe(addr(p))
	switch {
	case !open:
		return nil, ErrClosed
	case sizeclass.For(size, align) == old.Label.Class(), old.IsLarge() && suffices(old, l.Size, size):
		return p, nil
	}

	z := resizing{cache: c, old: old}
	r := request{size: size, align: align, sampled: c.isDue(&c.heap.profile, size)}
	var g grant
	var err error
	if size <= old.Size {
		g, err = c.attempt(r, z.shrink)
	} else {
		g, err = c.insist(r, z.grow)
	}
	if err != nil {
		return nil, err
	}
	switch keep := min(l.Size, old.Size, size); {
	case z.piecewise:
		c.heap.central.Pages.Move(g.Grant, old.Addr, keep)
		c.postpone(z.bad)
	case g.Addr != old.Addr:
		contract.Copy(g.Addr.Pointer(), p, keep)
		c.free(old.Addr)
	}
	return g.Addr.Pointer(), nil
}

// postpone makes the owner's next call report a misuse.
func (c *cache) postpone(bad guard.Misuse) {
	if bad != (guard.Misuse{}) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.receipt.Bad = bad
		c.shutGates()
	}
}

// resizing finds the place for a block's new size. Its methods hold c.mu.
type resizing struct {
	*cache
	old       central.Block
	piecewise bool         // the old block must be moved with pages.Heap.Move
	bad       guard.Misuse // with some other block; a panic before the move would lose this one
}

// shrink never fails: with no room for a smaller block, the old one stays.
func (z *resizing) shrink(r request) (grant, error) {
	if sizeclass.For(r.size, r.align) != sizeclass.None {
		if g, err := z.take(r); err == nil {
			return g, nil
		}
	}
	z.unsample(z.old)
	if z.old.IsLarge() {
		return usedBlock(z.old.Addr, z.heap.central.Cut(z.home, z.old, pages.For(r.size), &z.receipt)), nil
	}
	return usedBlock(z.old.Addr, z.old.Size), nil
}

func (z *resizing) grow(r request) (grant, error) {
	if !z.old.IsLarge() {
		return z.take(r)
	}
	if err := z.heap.checkSize(r); err != nil {
		return grant{}, err
	}
	if n := pages.For(r.size); z.heap.central.Extend(z.home, z.old, n, &z.receipt) {
		z.unsample(z.old)
		return usedBlock(z.old.Addr, n.Bytes()), nil
	}
	if sizeclass.For(r.size, r.align) != sizeclass.None { // it got pages of its own at the limit
		if g, err := z.take(r); err == nil {
			return g, nil
		}
	}
	growth := z.heap.central.Growth(z.old)
	roomy := request{size: z.old.Size + min(growth, z.old.Size/headroomShare), align: r.align}
	g, err := grant{}, pages.ErrLimit
	if roomy.size > r.size && z.heap.couldHold(roomy) {
		g, err = z.move(roomy)
	}
	if err != nil {
		g, err = z.move(r)
	}
	if err == nil {
		z.heap.central.SetOrigin(g.Addr, z.old.Size-growth)
	}
	return g, err
}

// move finds a longer run for a large block.
func (z *resizing) move(r request) (grant, error) {
	if z.old.Size < hugeBlock {
		if g, err := z.takeLarge(r); err == nil || !r.desperate {
			return g, err
		}
	}
	n := pages.For(r.size)
	g, err := z.heap.central.PrepareMove(z.home, z.old, n, r.align, &z.receipt)
	if err == nil {
		z.unsample(z.old)
		z.piecewise, z.bad, z.receipt.Bad = true, z.receipt.Bad, guard.Misuse{}
	}
	return grant{g, n.Bytes()}, err
}
