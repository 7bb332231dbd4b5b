package offheap

// This file has the Heap's own way to allocate, through the cache of whichever
// processor runs the caller. Nothing may block while it holds a pin.

import (
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
)

// mallocAlign is what C's malloc gives on 64-bit hosts.
const mallocAlign = 16

// wholeBlock stands for the layout of a block that is known by pointer alone.
var wholeBlock = alloc.Layout{Size: ^uintptr(0), Align: mallocAlign}

// Alloc implements [alloc.Allocator].
func (h *Heap) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	pin := h.pin()
	if c := h.cacheOf(pin); c != nil {
		if b, ok := c.pop(classFor(l.Size, l.Align)); ok {
			p := c.Pointer(b)
			pin.release()
			return p, nil
		}
	}
	pin.release()
	return h.allocSlow(l, false)
}

// AllocZeroed is Alloc for a block whose bytes are all zero. It does not touch
// a block of 4 KiB or more that comes straight from the host rather than from a
// cache, so such a block costs no memory until it is used. [alloc.Zeroed] calls it.
func (h *Heap) AllocZeroed(l alloc.Layout) (unsafe.Pointer, error) {
	if l.Size >= minFresh {
		return h.allocSlow(l, true)
	}
	p, err := h.Alloc(l)
	if p != nil {
		clear(contract.Bytes(p, l.Size))
	}
	return p, err
}

// Free implements [alloc.Allocator]. It does not need the layout.
func (h *Heap) Free(p unsafe.Pointer, _ alloc.Layout) {
	pin := h.pin()
	if c := h.cacheOf(pin); c != nil {
		if b := c.Offset(p); c.push(c.classAt(b), b) {
			pin.release()
			return
		}
	}
	pin.release()
	if p != nil {
		h.freeSlow(p)
	}
}

// Realloc implements [alloc.Allocator].
func (h *Heap) Realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	var moved unsafe.Pointer
	pin := h.pin()
	if c := h.cacheOf(pin); c != nil {
		moved = c.reallocFast(p, l, size)
	}
	pin.release()
	if moved != nil {
		return moved, nil
	}
	return h.reallocSlow(p, l, size)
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
	k := noClass
	pin := h.pin()
	if c := h.cacheOf(pin); c != nil {
		k = c.classAt(c.Offset(p))
	}
	pin.release()
	if k.isSmall() {
		return k.size()
	}
	c, seat := h.checkOut()
	defer h.checkIn(seat, c)
	return c.usableSize(p)
}

func (h *Heap) allocSlow(l alloc.Layout, zeroed bool) (unsafe.Pointer, error) {
	c, seat := h.checkOut()
	defer h.checkIn(seat, c)
	return c.alloc(l, zeroed)
}

func (h *Heap) freeSlow(p unsafe.Pointer) {
	c, seat := h.checkOut()
	defer h.checkIn(seat, c)
	c.free(p)
}

func (h *Heap) reallocSlow(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	c, seat := h.checkOut()
	defer h.checkIn(seat, c)
	return c.realloc(p, l, size)
}
