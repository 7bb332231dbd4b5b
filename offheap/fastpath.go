package offheap

// This file has what the owner of a cache can do without its lock, in its plain
// form. Nothing here blocks or panics, so it may run while pinned to a processor.
// Whatever it declines goes to the slow path, which also reports the mistakes.

import (
	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/offheap/internal/central"
	"github.com/heapwright/heapwright/offheap/internal/freestack"
	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// addr is the address of a block.
type addr = pages.Addr

// tryAlloc pops a small block, or returns 0.
//
//go:norace
func (c *cache) tryAlloc(l alloc.Layout) addr {
	k := sizeclass.For(l.Size, l.Align)
	if k == sizeclass.None || c.labelled == 0 || l.Size > c.untilSample {
		return 0
	}
	s := &c.ready.Stacks[k]
	b, ok := s.Pop()
	if !ok {
		return 0
	}
	if !c.guard.HandOut(b) {
		s.Unpop()
		return 0
	}
	c.untilSample -= l.Size
	return b
}

// tryFree pushes the small block b, and reports whether it did. If it returns a
// stack, that has overflowed, and the owner must call overflow next.
//
//go:norace
func (c *cache) tryFree(b addr) (overflowed *freestack.Stack, ok bool) {
	s, _ := c.stackFor(b)
	if s == nil || !c.guard.TakeBack(b) {
		return nil, false
	}
	if !s.Push(b) {
		return s, true
	}
	return nil, true
}

// tryRealloc resizes the small block b to another small size, or returns 0. Its
// other result is as for tryFree.
//
//go:norace
func (c *cache) tryRealloc(b addr, l alloc.Layout, size uintptr) (moved addr, overflowed *freestack.Stack) {
	s, k := c.stackFor(b)
	if s == nil {
		return 0, nil
	}
	if sizeclass.For(size, l.Align) == k {
		return b, nil
	}
	if moved = c.tryAlloc(alloc.Layout{Size: size, Align: l.Align}); moved == 0 {
		return 0, nil
	}
	contract.Copy(moved.Pointer(), b.Pointer(), min(l.Size, k.Size(), size))
	if c.guard.TakeBack(b) && !s.Push(b) {
		return moved, s
	}
	return moved, nil
}

// stackFor returns the stack that the small block b goes to when it is freed, and
// its class. It returns nil if b is not the start of a block, may be in the
// profile, or is known to be free.
//
//go:norace
func (c *cache) stackFor(b addr) (*freestack.Stack, sizeclass.Class) {
	l := c.labelOf(b)
	if !l.IsBlock(c.Offset(b)) || l.Tag() == central.Sampled {
		return nil, sizeclass.None
	}
	set, k := &c.ready, l.Class()
	if c.delays(l) {
		set = c.delayed
	}
	if set == nil || set.Stacks[k].IsTop(b) || !c.guard.IsLive(b) {
		return nil, sizeclass.None
	}
	return &set.Stacks[k], k
}

// labelOf returns the label of b's page, or 0 if the gates keep b out.
//
//go:norace
func (c *cache) labelOf(b addr) central.Label {
	if offset := c.Offset(b); offset < c.labelled {
		return central.Label(*c.LabelAt(offset))
	}
	return 0
}

// delays reports whether a freed block with label l must not be the next one out.
//
//go:norace
func (c *cache) delays(l central.Label) bool {
	return c.guard.Hardened || l.Tag() != central.Shared && l.Tag() != c.tag
}
