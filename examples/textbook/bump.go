package main

import "github.com/heapwright/heapwright/alloc"

// Bump hands out the bytes at a cursor, and moves the cursor past them. It only
// counts its blocks, so it can reuse nothing until all of them are freed.
type Bump struct {
	memory *memory
	next   address // the cursor
	live   int     // the blocks that are not freed yet
}

func newBump(m *memory) design {
	return &Bump{memory: m, next: m.base}
}

func (b *Bump) blockSize(size, align uintptr) uintptr {
	return size
}

func (b *Bump) allocate(size, align uintptr) (address, error) {
	block := alloc.AlignUp(b.next, align)
	end := block + size
	err := b.memory.growTo(end)
	if err != nil {
		return null, err
	}
	b.next = end
	b.live++
	return block, nil
}

func (b *Bump) release(block address, size uintptr) {
	b.live--
	if b.live == 0 {
		b.next = b.memory.base
	}
}
