package offheap

// This file has the tuned copies of fastpath.go. Each serves the usual call, and
// leaves any other to the plain form. A test holds them to the same results.
//
// They are written to compile to straight code. The compiler makes a poor job of
// a helper that returns a bool, and leaves an instruction for each level of
// inlining, so each spells out its pop or push. Free guesses the stack from the
// layout, so that the push need not wait for the label's load. The stack's ruler
// then checks the guess, the tag and the block's start in one comparison.
//
// The lines marked "order" must be compiled in that order: see package freestack.
// Under the race detector every cache has a guard, so none of this code is used.

import (
	"sync/atomic"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/inline"
	"github.com/heapwright/heapwright/internal/race"
	"github.com/heapwright/heapwright/offheap/internal/central"
	"github.com/heapwright/heapwright/offheap/internal/freestack"
	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// Alloc implements [alloc.Allocator].
//
//go:nosplit
func (l *Local) Alloc(layout alloc.Layout) (unsafe.Pointer, error) {
	return inline.Alloc(func() (unsafe.Pointer, error) {
		c, last := l.cache, layout.Size-1
		if layout.Align&^8 != 0 {
			last = sizeclass.LastByte(layout.Size, layout.Align)
		}
		if !race.Enabled && last < c.tunedSizes && layout.Size <= c.untilSample {
			s := (*freestack.Stack)(unsafe.Add(unsafe.Pointer(c), *(*uint16)(unsafe.Add(unsafe.Pointer(&stackOffsets), last/8*2))))
			top := s.Top - 1
			s.Top = top                            // order 1
			if top < atomic.LoadUint32(&s.Limit) { // order 2
				c.untilSample -= layout.Size
				return *(*unsafe.Pointer)(unsafe.Add(unsafe.Pointer(s.Slots), uintptr(top)*freestack.SlotSize)), nil
			}
			s.Top++
		}
		return l.allocHardened(layout)
	})
}

// Free implements [alloc.Allocator]. It works with any layout, and is fastest
// with the right one.
//
//go:nosplit
func (l *Local) Free(p unsafe.Pointer, layout alloc.Layout) {
	inline.Free(func() {
		c, last := l.cache, layout.Size-1
		if layout.Align > 8 {
			last |= layout.Align - 1
		}
		if offset := c.Offset(addr(p)); !race.Enabled && offset < c.tunedOffsets {
			s := (*freestack.Stack)(unsafe.Add(unsafe.Pointer(c), stackOffsets[last/8%uintptr(len(stackOffsets))]))
			distance := uint32(*c.LabelAt(offset))*pages.Size + uint32(offset%pages.Size) - s.Ruler.Origin
			if uint64(distance)*s.Ruler.Step < uint64(s.Ruler.End) {
				top := s.Top
				pair := (*[2]addr)(unsafe.Add(unsafe.Pointer(s.Slots), uintptr(top)*freestack.SlotSize-freestack.SlotSize))
				if pair[0] != addr(p) {
					pair[1] = addr(p)                       // order 1
					s.Top = top + 1                         // order 2
					if top >= atomic.LoadUint32(&s.Limit) { // order 3
						l.overflow(s)
					}
					return
				}
			}
		}
		l.freeHardened(addr(p))
	})
}

// Alloc implements [alloc.Allocator].
//
//go:nosplit
func (h *Heap) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	slot := h.pin()
	c, last := slot.cache.Load(), l.Size-1
	if l.Align&^8 != 0 {
		last = sizeclass.LastByte(l.Size, l.Align)
	}
	if !race.Enabled && c != nil && last < c.tunedSizes && l.Size <= c.untilSample {
		s := c.guessStack(last)
		top := s.Top - 1
		s.Top = top                            // order 1
		if top < atomic.LoadUint32(&s.Limit) { // order 2
			c.untilSample -= l.Size
			b := *s.Slot(top)
			slot.unpin()
			return b.Pointer(), nil
		}
		s.Top++
	}
	return h.allocHardened(slot, c, l)
}

// Free implements [alloc.Allocator]. It works with any layout, and is fastest
// with the right one.
//
//go:nosplit
func (h *Heap) Free(p unsafe.Pointer, l alloc.Layout) {
	last := l.Size - 1
	if l.Align > 8 {
		last |= l.Align - 1
	}
	slot := h.pin()
	if c := slot.beginFree(); !race.Enabled && c != nil {
		if offset := c.Offset(addr(p)); offset < c.tunedOffsets {
			if s := c.guessStack(last); c.isBlockFor(s, offset) && !s.IsTop(addr(p)) {
				top := s.Top
				*s.Slot(top) = addr(p)                    // order 1
				s.Top = top + 1                           // order 2
				fits := top < atomic.LoadUint32(&s.Limit) // order 3
				if slot.endFree(); fits {
					slot.unpin()
					return
				}
				h.overflow(slot, c, s)
				return
			}
		}
	}
	h.freeHardened(slot, addr(p))
}

// tunedRealloc is tryRealloc.
//
//go:nosplit
func (c *cache) tunedRealloc(b addr, l alloc.Layout, size uintptr) (addr, *freestack.Stack) {
	oldLast, last, offset := sizeclass.LastByte(l.Size, l.Align), sizeclass.LastByte(size, l.Align), c.Offset(b)
	if race.Enabled || oldLast|last >= c.tunedSizes || offset >= c.tunedOffsets || size > c.untilSample {
		return c.tryRealloc(b, l, size)
	}
	from, to := c.guessStack(oldLast), c.guessStack(last)
	if !c.isBlockFor(from, offset) || from.IsTop(b) {
		return c.tryRealloc(b, l, size)
	}
	if to == from {
		return b, nil
	}
	moved, ok := to.Pop()
	if !ok {
		return 0, nil
	}
	c.untilSample -= size
	if n := min(l.Size, size); n <= sizeclass.MinSize { // no block is smaller, and this needs no call
		*(*[sizeclass.MinSize]byte)(moved.Pointer()) = *(*[sizeclass.MinSize]byte)(b.Pointer())
	} else {
		copy((*[sizeclass.MaxSize]byte)(moved.Pointer())[:n], (*[sizeclass.MaxSize]byte)(b.Pointer())[:n])
	}
	if from.Push(b) {
		return moved, nil
	}
	return moved, from
}

// A hardened cache keeps the gates of the code above shut. That code falls back on
// the next four methods, and they fall back on the plain form.

//go:noinline
func (l *Local) allocHardened(layout alloc.Layout) (unsafe.Pointer, error) {
	if b := l.cache.popHardened(layout); b != 0 {
		return b.Pointer(), nil
	}
	return l.alloc(layout)
}

//go:noinline
func (l *Local) freeHardened(b addr) {
	if s := l.cache.keyHardened(b); s == nil {
		l.free(b)
	} else if !s.Push(b) {
		l.overflow(s)
	}
}

func (h *Heap) allocHardened(slot *slot, c *cache, l alloc.Layout) (unsafe.Pointer, error) {
	if c != nil {
		if b := c.popHardened(l); b != 0 {
			slot.unpin()
			return b.Pointer(), nil
		}
	}
	return h.alloc(slot, c, l)
}

func (h *Heap) freeHardened(slot *slot, b addr) {
	if c := slot.beginFree(); c != nil {
		if s := c.keyHardened(b); s != nil {
			if s.Push(b) {
				s = nil
			}
			slot.endFree()
			h.finish(slot, c, s)
			return
		}
	}
	h.free(slot, b)
}

// popHardened is tryAlloc for a hardened cache.
func (c *cache) popHardened(l alloc.Layout) addr {
	return inline.Value(func() addr {
		last := sizeclass.LastByte(l.Size, l.Align)
		if race.Enabled || !c.guard.Hardened || c.labelled == 0 || last >= sizeclass.MaxSize || l.Size > c.untilSample {
			return 0
		}
		s := c.guessStack(last)
		b, ok := s.Pop()
		if !ok {
			return 0
		}
		if !c.guard.Unkey(b, c.Mark(b)) {
			s.Unpop()
			return 0
		}
		c.untilSample -= l.Size
		return b
	})
}

// keyHardened is tryFree for a hardened cache, up to the push, for which it returns
// the stack. A live mark proves that b starts a block and is on no stack.
func (c *cache) keyHardened(b addr) *freestack.Stack {
	return inline.Value(func() *freestack.Stack {
		l := c.labelOf(b)
		if race.Enabled || !c.guard.Hardened || !l.Class().IsValid() || l.Tag() == central.Sampled || c.delayed == nil || !c.guard.IsLive(b) {
			return nil
		}
		c.guard.Key(b, c.Mark(b))
		return &c.delayed.Stacks[l.Class()]
	})
}

// guessStack returns the stack for a [sizeclass.LastByte] that is small, and some
// stack for any other.
func (c *cache) guessStack(last uintptr) *freestack.Stack {
	return (*freestack.Stack)(unsafe.Add(unsafe.Pointer(c), stackOffsets[last/8%uintptr(len(stackOffsets))]))
}

// isBlockFor reports whether a block that may go on s starts at an offset.
func (c *cache) isBlockFor(s *freestack.Stack, offset uintptr) bool {
	return s.Ruler.IsBlock(central.Label(*c.LabelAt(offset)).Position(offset))
}

// stackOffsets has, for each size/8, the offset in a cache of its class's stack.
var stackOffsets = func() (offsets [sizeclass.MaxSize / 8]uint16) {
	var c cache
	for i := range offsets {
		s := &c.ready.Stacks[sizeclass.For(uintptr(i+1)*8, 8)]
		offsets[i] = uint16(uintptr(unsafe.Pointer(s)) - uintptr(unsafe.Pointer(&c)))
	}
	return offsets
}()
