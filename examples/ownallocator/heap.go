//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"fmt"
	"math/bits"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
)

// Heap rounds each block up to a power of two, and keeps a free list for each
// power. New blocks come from the top of the source, and none ever merges.
type Heap struct {
	src   alloc.Source
	free  [bits.UintSize]uintptr // each list's first offset plus 1, or 0 if it is empty
	stats alloc.Stats            // Footprint is the offset of the top
}

// New returns an empty heap over src.
func New(src alloc.Source) (alloc.Allocator, error) { return &Heap{src: src}, nil }

// class returns the power of two for l. A block is aligned to its size, and
// has room for the link that it holds while it is free.
func class(l alloc.Layout) int { return bits.Len(uint(max(l.Size, l.Align, 8) - 1)) }

// Alloc implements [alloc.Allocator].
func (h *Heap) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	switch {
	case l.Size == 0:
		return nil, nil
	case l.Align&(l.Align-1) != 0:
		return nil, fmt.Errorf("mine: alignment %d: %w", l.Align, alloc.ErrInvalidLayout)
	case max(l.Size, l.Align) > 1<<(bits.UintSize-2): // Rounding and padding could overflow.
		return nil, fmt.Errorf("mine: %d bytes: %w", l.Size, alloc.ErrOutOfMemory)
	}
	c := class(l)
	size := uintptr(1) << c
	var p unsafe.Pointer
	if h.free[c] != 0 {
		p = unsafe.Add(h.src.Base(), h.free[c]-1)
		h.free[c] = *(*uintptr)(p)
	} else {
		base := uintptr(h.src.Base())
		start := alloc.AlignUp(base+h.stats.Footprint, size) - base
		if err := h.src.Grow(start + size); err != nil {
			return nil, fmt.Errorf("mine: %d bytes: %w: %w", l.Size, alloc.ErrOutOfMemory, err)
		}
		p, h.stats.Footprint = unsafe.Add(h.src.Base(), start), start+size
	}
	h.stats.Blocks++
	h.stats.InUse += size
	return p, nil
}

// Realloc implements [alloc.Allocator].
func (h *Heap) Realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	resized := alloc.Layout{Size: size, Align: l.Align}
	if p == nil {
		return h.Alloc(resized)
	}
	h.offset(p) // Refuse a foreign pointer before anything changes.
	if size != 0 && class(resized) == class(l) {
		return p, nil
	}
	moved, err := h.Alloc(resized)
	if err != nil {
		return nil, err
	}
	copy(unsafe.Slice((*byte)(moved), size), unsafe.Slice((*byte)(p), l.Size))
	h.Free(p, l)
	return moved, nil
}

// Free implements [alloc.Allocator].
func (h *Heap) Free(p unsafe.Pointer, l alloc.Layout) {
	if p == nil {
		return
	}
	c, offset := class(l), h.offset(p)
	*(*uintptr)(p), h.free[c] = h.free[c], offset+1
	h.stats.Blocks--
	h.stats.InUse -= 1 << c
}

// Stats implements [alloc.Allocator].
func (h *Heap) Stats() alloc.Stats { return h.stats }

func (h *Heap) offset(p unsafe.Pointer) uintptr {
	offset := uintptr(p) - uintptr(h.src.Base())
	if offset >= h.stats.Footprint {
		panic(fmt.Sprintf("mine: pointer %p does not belong to this heap", p))
	}
	return offset
}
