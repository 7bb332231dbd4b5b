package main

import (
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
)

// design is the part in which allocators differ. Heap checks each request first,
// so a size is never 0 and an alignment is always a power of two.
type design interface {
	// blockSize returns the size of the block that serves a request.
	blockSize(size, align uintptr) uintptr

	// allocate finds room for a block, of a size that blockSize gave.
	allocate(size, align uintptr) (block address, err error)

	// release takes back a block that allocate gave.
	release(block address, size uintptr)
}

// Heap is the part that allocators share: the checks, the statistics and Realloc.
// It makes a design into an [alloc.Allocator].
//
// Unlike C's free, Free is told the size of the block. So no design needs a header.
type Heap struct {
	design design
	memory *memory
	blocks int     // that are live
	inUse  uintptr // their bytes
}

// Alloc is C's aligned_alloc.
func (h *Heap) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	if l.Size == 0 {
		return nil, nil
	}
	align := alignOf(l)
	if !isPowerOfTwo(align) {
		return nil, alloc.ErrInvalidLayout
	}
	// Refusing these keeps the designs' sums from overflowing.
	if l.Size > h.memory.capacity() || align > h.memory.capacity() {
		return nil, alloc.ErrOutOfMemory
	}

	size := h.design.blockSize(l.Size, align)
	block, err := h.design.allocate(size, align)
	if err != nil {
		return nil, err
	}
	h.blocks++
	h.inUse += size
	return h.memory.pointer(block), nil
}

// Free is C's free. The layout must be the one that the block was allocated with.
func (h *Heap) Free(p unsafe.Pointer, l alloc.Layout) {
	if p == nil {
		return
	}
	h.mustOwn(p)
	size := h.design.blockSize(l.Size, alignOf(l))
	h.design.release(address(p), size)
	h.blocks--
	h.inUse -= size
}

// Realloc is C's realloc, but it always moves the block.
func (h *Heap) Realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	resized := alloc.Layout{Size: size, Align: l.Align}
	if p == nil {
		return h.Alloc(resized)
	}
	h.mustOwn(p)
	moved, err := h.Alloc(resized)
	if err != nil {
		return nil, err
	}
	memcpy(moved, p, min(l.Size, size))
	h.Free(p, l)
	return moved, nil
}

// Stats reports the heap's use of memory.
func (h *Heap) Stats() alloc.Stats {
	return alloc.Stats{Blocks: h.blocks, InUse: h.inUse, Footprint: h.memory.footprint()}
}

func (h *Heap) mustOwn(p unsafe.Pointer) {
	if address(p) < h.memory.base || address(p) >= h.memory.top {
		panic("the pointer does not belong to this heap")
	}
}

func alignOf(l alloc.Layout) uintptr {
	if l.Align == 0 {
		return 8
	}
	return l.Align
}
