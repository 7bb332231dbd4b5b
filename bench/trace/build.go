package trace

import (
	"fmt"
	"math"
	"slices"
)

const (
	chunkCells = 1024

	// Large blocks take long to clear or copy, so a chunk also ends once it
	// has asked for chunkBytes, if it has minChunkCells.
	chunkBytes    = 64 << 20
	minChunkCells = 16
)

var errTooManyOps = fmt.Errorf("%w: more than the limit of %d operations", ErrTooLong, maxOps)

// A place is where an operation starts: 1 + its chunk*chunkCells + its cell.
type place uint32

// builder turns calls on live blocks into a trace.
type builder struct {
	trace  Trace
	open   chunk  // the chunk being filled, which follows trace.chunks
	asked  uint64 // bytes that open asks for
	live   uint64 // bytes in live blocks
	latest paged[place]
	vacant []uint32 // slots to use again; their latest is 0
}

// full reports whether the finished trace would be over maxOps.
func (b *builder) full() bool { return b.trace.len+b.trace.slots-len(b.vacant) > maxOps }

// block returns the latest operation on a live slot, which holds its layout.
func (b *builder) block(slot int) Op {
	at := int(*b.latest.at(slot) - 1)
	c := b.open
	if at/chunkCells < len(b.trace.chunks) {
		c = b.trace.chunks[at/chunkCells]
	}
	op, _ := c.at(at % chunkCells)
	return op
}

func (b *builder) alloc(size, align uintptr) (slot int) {
	if last := len(b.vacant) - 1; last >= 0 {
		slot, b.vacant = int(b.vacant[last]), b.vacant[:last]
	} else {
		slot = b.trace.slots
		b.trace.slots++
	}
	*b.latest.at(slot) = b.add(Op{Alloc, slot, 0, size, align})
	return slot
}

func (b *builder) realloc(slot int, size uintptr) {
	was := b.block(slot)
	*b.latest.at(slot) = b.add(Op{Realloc, slot, was.Size, size, was.Align})
}

func (b *builder) free(slot int) {
	b.addFree(slot)
	*b.latest.at(slot) = 0
	b.vacant = append(b.vacant, uint32(slot))
}

func (b *builder) addFree(slot int) {
	was := b.block(slot)
	b.add(Op{Free, slot, was.Size, 0, was.Align})
}

func (b *builder) add(op Op) place {
	if len(b.open)+maxOpCells >= chunkCells || b.asked >= chunkBytes && len(b.open) >= minChunkCells {
		b.closeChunk()
	}
	at := place(1 + len(b.trace.chunks)*chunkCells + len(b.open))
	b.open = b.open.add(op)
	b.asked += min(uint64(op.Size), chunkBytes)
	b.trace.len++

	b.live += uint64(op.Size) - uint64(op.Old)
	if b.live < uint64(op.Size) { // The sum wrapped around.
		b.trace.peak = math.MaxUint64
	}
	b.trace.peak = max(b.trace.peak, b.live)
	return at
}

func (b *builder) closeChunk() {
	b.open = append(b.open, cell{head: codeEnd})
	b.trace.chunks = append(b.trace.chunks, slices.Clone(b.open))
	b.open, b.asked = b.open[:0], 0
}

// finish returns the trace so far, with a free for each live block. It works
// on a copy of b, so building can go on.
func (b builder) finish(name string) *Trace {
	b.trace.chunks, b.open = slices.Clip(b.trace.chunks), slices.Clone(b.open)
	for slot := range b.trace.slots {
		if *b.latest.at(slot) != 0 {
			b.addFree(slot)
		}
	}
	b.closeChunk()
	t := b.trace
	t.Name = name
	return &t
}

// paged is an array that grows a page at a time, and so leaves no old copies
// for the collector. Its elements start as zero.
type paged[T any] []*[pageLen]T

const pageLen = 1024

func (p *paged[T]) at(i int) *T {
	for i/pageLen >= len(*p) {
		*p = append(*p, new([pageLen]T))
	}
	return &(*p)[i/pageLen][i%pageLen]
}
