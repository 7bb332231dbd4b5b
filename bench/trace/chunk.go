package trace

import (
	"iter"
	"math"
	"math/bits"

	"github.com/heapwright/heapwright/internal/contract"
)

// A chunk is a run of encoded operations, closed by a codeEnd cell. A trace
// is a list of chunks so that it grows without being copied, and so that a
// replay has places to look at the clock.
//
// Nearly every operation takes one cell. Each carries the layout that its call
// needs, so a replay keeps nothing but a pointer for each block:
//
//	codeAlloc, codeFree          │ slot, code │ size │
//	codeLongAlloc, codeLongFree  │ slot, code │ log₂ align │ size │
//	codeRealloc                  │ slot, code │ log₂ align │ size │ old size │
type chunk []cell

type cell struct {
	head uint32 // slot<<codeBits | code
	arg  uint32
}

const (
	codeAlloc = iota
	codeFree
	codeRealloc
	codeLongAlloc
	codeLongFree
	codeEnd

	codeBits = 3
	codeMask = 1<<codeBits - 1

	maxOpCells = 3
)

// wholeCell returns a cell that holds one number, and whole reads it back.
func wholeCell(n uintptr) cell { return cell{uint32(n), uint32(uint64(n) >> 32)} }
func (c *cell) whole() uintptr { return uintptr(uint64(c.head) | uint64(c.arg)<<32) }

func (c *cell) align() uintptr { return 1 << (c.arg & 63) }

// add appends op.
func (c chunk) add(op Op) chunk {
	head := uint32(op.Slot) << codeBits
	shift := uint32(bits.TrailingZeros64(uint64(op.Align)))
	size, short, long := op.Size, uint32(codeAlloc), uint32(codeLongAlloc)
	switch op.Kind {
	case Realloc:
		return append(c, cell{head | codeRealloc, shift}, wholeCell(op.Size), wholeCell(op.Old))
	case Free:
		size, short, long = op.Old, codeFree, codeLongFree
	}
	if op.Align == contract.DefaultAlign && uint64(size) <= math.MaxUint32 {
		return append(c, cell{head | short, uint32(size)})
	}
	return append(c, cell{head | long, shift}, wholeCell(size))
}

// at returns the operation that starts at cell i, and where the next starts.
func (c chunk) at(i int) (op Op, next int) {
	first := &c[i]
	slot := int(first.head >> codeBits)
	switch first.head & codeMask {
	case codeAlloc:
		return Op{Alloc, slot, 0, uintptr(first.arg), contract.DefaultAlign}, i + 1
	case codeFree:
		return Op{Free, slot, uintptr(first.arg), 0, contract.DefaultAlign}, i + 1
	case codeLongAlloc:
		return Op{Alloc, slot, 0, c[i+1].whole(), first.align()}, i + 2
	case codeLongFree:
		return Op{Free, slot, c[i+1].whole(), 0, first.align()}, i + 2
	default:
		return Op{Realloc, slot, c[i+2].whole(), c[i+1].whole(), first.align()}, i + 3
	}
}

// ops yields each operation with its first cell.
func (c chunk) ops() iter.Seq2[*cell, Op] {
	return func(yield func(*cell, Op) bool) {
		for i := 0; i < len(c)-1; {
			op, next := c.at(i)
			if !yield(&c[i], op) {
				return
			}
			i = next
		}
	}
}
