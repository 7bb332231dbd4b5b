package main

import (
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
)

// List keeps its free memory in a list of holes. The list is in address order, and
// no two holes touch.
type List struct {
	memory *memory
	head   address // the first hole
}

// hole lies at the start of the free bytes that it describes, so the list costs
// no memory.
type hole struct {
	size uintptr
	next address
}

// grain divides every address and size, so that any leftover has room for a hole.
const grain = unsafe.Sizeof(hole{})

func newList(m *memory) design {
	return &List{memory: m}
}

func (l *List) blockSize(size, align uintptr) uintptr {
	return alloc.AlignUp(size, grain)
}

// allocate cuts the block from the first hole that fits.
//
// In this file, link points to the word that leads to the current hole: the head,
// or the next of the hole before. A store through it unlinks or inserts a hole.
func (l *List) allocate(size, align uintptr) (address, error) {
	link := &l.head
	for *link != null {
		start := *link
		h := l.memory.hole(start)
		end := start + h.size
		block := alloc.AlignUp(start, align)
		if block+size <= end {
			*link = h.next
			l.insert(link, block+size, end) // what is left after the block
			l.insert(link, start, block)    // what its alignment skipped
			return block, nil
		}
		link = &h.next
	}
	return l.grow(size, align)
}

// grow takes new memory for a block that fits in no hole.
func (l *List) grow(size, align uintptr) (address, error) {
	start := alloc.AlignUp(l.memory.top, grain)
	block := alloc.AlignUp(start, align)
	err := l.memory.growTo(block + size)
	if err != nil {
		return null, err
	}
	if start < block {
		l.release(start, block-start)
	}
	return block, nil
}

// release makes a hole of the block, merged with the holes that it touches.
func (l *List) release(block address, size uintptr) {
	start := block
	end := block + size

	// Walk past the holes below the block. If the last one touches it, absorb that.
	link := &l.head
	for *link != null && *link < block {
		below := l.memory.hole(*link)
		if *link+below.size == block {
			start = *link
			*link = below.next
			break
		}
		link = &below.next
	}

	// If the next hole touches the block, absorb that too.
	if *link == end {
		above := l.memory.hole(end)
		end += above.size
		*link = above.next
	}

	l.insert(link, start, end)
}

// insert lists the bytes from start to end at link, unless there are none.
func (l *List) insert(link *address, start, end address) {
	if start == end {
		return
	}
	h := l.memory.hole(start)
	h.size = end - start
	h.next = *link
	*link = start
}
