package main

import "github.com/heapwright/heapwright/alloc"

// Buddy has the blocks and the lists of [Fixed]. But it splits a block into two
// halves, which are buddies, and merges them when both are free again.
type Buddy struct {
	memory *memory
	free   [64]address // free[k] is the first free block of 1<<k bytes
}

func newBuddy(m *memory) design {
	return &Buddy{memory: m}
}

// blockSize also covers the alignment, since each block is aligned to its size.
func (b *Buddy) blockSize(size, align uintptr) uintptr {
	return powerOfTwo(max(size, align, minBlock))
}

// allocate takes the smallest free block that is large enough.
func (b *Buddy) allocate(size, align uintptr) (address, error) {
	for class := log2(size); class < len(b.free); class++ {
		block := b.free[class]
		if block != null {
			b.free[class] = *b.memory.link(block)
			b.split(block, 1<<class, size)
			return block, nil
		}
	}
	return b.grow(size)
}

// split halves a block until it has the size wanted, and lists each upper half.
func (b *Buddy) split(block address, size, wanted uintptr) {
	for size > wanted {
		size /= 2
		b.push(block+size, size)
	}
}

// grow takes new memory for one block. What the block's alignment skips is freed,
// in pieces that are each as large as their address allows.
func (b *Buddy) grow(size uintptr) (address, error) {
	piece := alloc.AlignUp(b.memory.top, minBlock)
	block := alloc.AlignUp(piece, size)
	err := b.memory.growTo(block + size)
	if err != nil {
		return null, err
	}
	for piece < block {
		pieceSize := lowestBit(piece)
		b.release(piece, pieceSize)
		piece += pieceSize
	}
	return block, nil
}

// release merges the block with its buddy for as long as that is free.
func (b *Buddy) release(block address, size uintptr) {
	for {
		buddy := block ^ size // the addresses of two halves differ in this bit alone
		wasFree := b.remove(buddy, size)
		if !wasFree {
			break
		}
		block = min(block, buddy)
		size *= 2
	}
	b.push(block, size)
}

// push puts the block on the list of its class.
func (b *Buddy) push(block address, size uintptr) {
	class := log2(size)
	*b.memory.link(block) = b.free[class]
	b.free[class] = block
}

// remove takes the block off the list of its class, and reports whether it was there.
func (b *Buddy) remove(block address, size uintptr) bool {
	link := &b.free[log2(size)]
	for *link != null {
		next := b.memory.link(*link)
		if *link == block {
			*link = *next
			return true
		}
		link = next
	}
	return false
}
