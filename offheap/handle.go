package offheap

// This file has the Heap's own way to allocate, through the cache of whichever
// processor runs the caller. Nothing may block while it holds a pin.

import (
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/offheap/internal/freestack"
)

// mallocAlign is what C's malloc gives on 64-bit hosts.
const mallocAlign = 16

// wholeBlock stands for the layout of a block that is known by pointer alone.
var wholeBlock = alloc.Layout{Size: ^uintptr(0), Align: mallocAlign}

// AllocZeroed is Alloc for a block whose bytes are all zero. It does not touch
// a block of 4 KiB or more that comes straight from the host rather than from a
// cache, nor one of 32 MiB or more, except on Windows. Such a block costs no memory
// until it is used. [alloc.Zeroed] calls it.
func (h *Heap) AllocZeroed(l alloc.Layout) (unsafe.Pointer, error) {
	if l.Size >= minFresh {
		s := h.pin()
		return h.allocSlow(h.checkOut(s, s.cache.Load()), l, true)
	}
	p, err := h.Alloc(l)
	if p != nil {
		clear(contract.Bytes(p, l.Size))
	}
	return p, err
}

// Realloc implements [alloc.Allocator]. A block that keeps growing is moved
// seldom, and one of 16 MiB or more is never in memory twice.
func (h *Heap) Realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	if p == nil {
		return h.Alloc(alloc.Layout{Size: size, Align: l.Align})
	}
	s := h.pin()
	c := s.cache.Load()
	if c != nil {
		if moved, overflowed := c.tunedRealloc(addr(p), l, size); moved != 0 {
			h.finish(s, c, overflowed)
			return moved.Pointer(), nil
		}
	}
	return h.reallocSlow(h.checkOut(s, c), p, l, size)
}

// Malloc allocates size bytes aligned to 16, as C's malloc does. Size 0 gives
// nil, nil.
func (h *Heap) Malloc(size uintptr) (unsafe.Pointer, error) {
	return h.Alloc(alloc.Layout{Size: size, Align: mallocAlign})
}

// ReallocPointer is Realloc for code that does not know the block's layout. It
// keeps the first min(UsableSize(p), size) bytes. A block that moves is aligned
// to 16.
func (h *Heap) ReallocPointer(p unsafe.Pointer, size uintptr) (unsafe.Pointer, error) {
	return h.Realloc(p, wholeBlock, size)
}

// FreePointer is Free for code that does not know the block's layout.
func (h *Heap) FreePointer(p unsafe.Pointer) { h.Free(p, wholeBlock) }

// UsableSize returns how many bytes of the block p may be used, which is at
// least as many as were asked for. It returns 0 for nil, and after Close.
func (h *Heap) UsableSize(p unsafe.Pointer) uintptr {
	if p == nil {
		return 0
	}
	s := h.pin()
	c := s.cache.Load()
	if c != nil {
		if k := c.labelOf(addr(p)).Class(); k.IsValid() {
			s.unpin()
			return k.Size()
		}
	}
	loan := h.checkOut(s, c)
	defer h.checkIn(loan)
	block, _ := loan.describe(addr(p))
	return block.Size
}

// The next four methods are given a pinned slot, and unpin it.

// alloc is the plain form of Alloc.
func (h *Heap) alloc(s *slot, c *cache, l alloc.Layout) (unsafe.Pointer, error) {
	if c != nil {
		if b := c.tryAlloc(l); b != 0 {
			s.unpin()
			return b.Pointer(), nil
		}
	}
	return h.allocSlow(h.checkOut(s, c), l, false)
}

// free is the plain form of Free.
func (h *Heap) free(s *slot, b addr) {
	var overflowed *freestack.Stack
	done := b == 0
	c := s.beginFree()
	if c != nil && !done {
		overflowed, done = c.tryFree(b)
	}
	s.endFree()
	if done {
		h.finish(s, c, overflowed)
	} else {
		h.freeSlow(h.checkOut(s, c), b)
	}
}

// finish ends a fast path that has pushed a block.
func (h *Heap) finish(s *slot, c *cache, overflowed *freestack.Stack) {
	if overflowed == nil {
		s.unpin()
	} else {
		h.overflow(s, c, overflowed)
	}
}

func (h *Heap) overflow(s *slot, c *cache, overflowed *freestack.Stack) {
	defer h.checkIn(h.checkOut(s, c))
	c.overflow(overflowed)
}

func (h *Heap) allocSlow(c loan, l alloc.Layout, zeroed bool) (unsafe.Pointer, error) {
	defer h.checkIn(c)
	return c.alloc(l, zeroed)
}

func (h *Heap) freeSlow(c loan, b addr) {
	defer h.checkIn(c)
	c.free(b)
}

func (h *Heap) reallocSlow(c loan, p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	defer h.checkIn(c)
	return c.realloc(p, l, size)
}
