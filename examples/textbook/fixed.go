package main

import "github.com/heapwright/heapwright/alloc"

// Fixed rounds each block up to a power of two, its class, and keeps a list of
// the free blocks of each class. Any of them will do, so nothing is searched.
// Blocks never split or merge.
type Fixed struct {
	memory *memory
	free   [64]address // free[k] is the first free block of 1<<k bytes
}

// minBlock has room for the link of a free block.
const minBlock = 8

func newFixed(m *memory) design {
	return &Fixed{memory: m}
}

// blockSize also covers the alignment, since each block is aligned to its size.
func (f *Fixed) blockSize(size, align uintptr) uintptr {
	return powerOfTwo(max(size, align, minBlock))
}

// allocate pops the list of the block's class.
func (f *Fixed) allocate(size, align uintptr) (address, error) {
	class := log2(size)
	block := f.free[class]
	if block == null {
		return f.grow(size)
	}
	f.free[class] = *f.memory.link(block)
	return block, nil
}

// grow takes new memory for one block.
func (f *Fixed) grow(size uintptr) (address, error) {
	block := alloc.AlignUp(f.memory.top, size)
	err := f.memory.growTo(block + size)
	if err != nil {
		return null, err
	}
	return block, nil
}

// release pushes the block on the list of its class.
func (f *Fixed) release(block address, size uintptr) {
	class := log2(size)
	*f.memory.link(block) = f.free[class]
	f.free[class] = block
}
