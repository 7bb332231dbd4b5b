package main

import (
	"errors"
	"math/bits"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
)

// address is a pointer held as an integer, since Go has no arithmetic on pointers.
type address = uintptr

// null ends a list.
const null address = 0

// memory is the range that a design cuts its blocks from. It grows as with C's sbrk.
//
//	base                     top
//	▼                        ▼
//	┌────────────────────────┬╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌┐
//	│ blocks, used and free  │ not yet taken ╎
//	└────────────────────────┴╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌┘
type memory struct {
	source alloc.Source
	base   address
	top    address
	steps  int // the calls of link and hole, which measure a design's work
}

func newMemory(source alloc.Source) *memory {
	base := address(source.Base())
	return &memory{source: source, base: base, top: base}
}

// growTo raises top to end, unless it is that high already.
func (m *memory) growTo(end address) error {
	if end <= m.top {
		return nil
	}
	err := m.source.Grow(end - m.base)
	if err != nil {
		return errors.Join(alloc.ErrOutOfMemory, err)
	}
	m.top = end
	return nil
}

// footprint returns the bytes that are taken, and capacity the most that can be.
func (m *memory) footprint() uintptr { return m.top - m.base }
func (m *memory) capacity() uintptr  { return m.source.Cap() }

// pointer is C's (void *)at.
func (m *memory) pointer(at address) unsafe.Pointer {
	return unsafe.Add(m.source.Base(), at-m.base)
}

// link is C's (uintptr_t *)block. The first word of a free block holds the address
// of the next one in its list.
func (m *memory) link(block address) *address {
	m.steps++
	return (*address)(m.pointer(block))
}

// hole is C's (struct hole *)at.
func (m *memory) hole(at address) *hole {
	m.steps++
	return (*hole)(m.pointer(at))
}

func memcpy(to, from unsafe.Pointer, n uintptr) {
	copy(unsafe.Slice((*byte)(to), n), unsafe.Slice((*byte)(from), n))
}

func isPowerOfTwo(n uintptr) bool {
	return bits.OnesCount(uint(n)) == 1
}

// log2 returns the least k for which 1<<k is n or more.
func log2(n uintptr) int {
	return bits.Len(uint(n - 1))
}

// powerOfTwo returns the least power of two that is n or more.
func powerOfTwo(n uintptr) uintptr {
	return 1 << log2(n)
}

// lowestBit returns the greatest power of two that divides n.
func lowestBit(n uintptr) uintptr {
	return 1 << bits.TrailingZeros(uint(n))
}
