// Package supply wraps the allocator beneath a design that caches memory. It
// supplies the memory to be cached, and serves the layouts that the design
// passes through.
package supply

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/arena"
	"github.com/heapwright/heapwright/internal/contract"
)

// Parent counts what one design holds of another allocator's memory.
type Parent struct {
	// Every block taken so far lies in the span bytes at low.
	low  arena.Addr
	span uintptr

	inner  alloc.Allocator
	design string
	trim   func()      // makes the design give back what it has cached
	stats  alloc.Stats // the blocks passed through; Footprint is all that is held
}

// New returns inner as the parent of the named design. Before it reports that
// memory has run out, it calls trim and tries again.
func New(design string, inner alloc.Allocator, trim func()) Parent {
	return Parent{inner: inner, design: design, trim: trim}
}

// Take allocates memory for the design's own use. It tries only once.
func (p *Parent) Take(l alloc.Layout) (arena.Addr, error) {
	block, err := p.inner.Alloc(l)
	if err != nil {
		return 0, err
	}
	p.hold(arena.AddrOf(block), l.Size)
	return arena.AddrOf(block), nil
}

func (p *Parent) hold(block arena.Addr, size uintptr) {
	if p.span == 0 {
		p.low = block
	}
	high := max(uintptr(p.low)+p.span, uintptr(block)+size)
	p.low = min(p.low, block)
	p.span = high - uintptr(p.low)
	p.stats.Footprint += size
}

// Give frees what Take returned.
func (p *Parent) Give(block arena.Addr, l alloc.Layout) {
	p.inner.Free(block.Pointer(), l)
	p.stats.Footprint -= l.Size
}

// Retry calls try and, if memory ran out and trimming gives some back, calls it
// again. An error gains the design's name.
func (p *Parent) Retry(try func() error) error {
	err := try()
	if held := p.stats.Footprint; errors.Is(err, alloc.ErrOutOfMemory) {
		if p.trim(); p.stats.Footprint < held {
			err = try()
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", p.design, err)
	}
	return nil
}

// Spans reports whether a lies between the lowest and the highest byte ever
// taken. An address that does not is certainly foreign.
func (p *Parent) Spans(a arena.Addr) bool { return uintptr(a-p.low) < p.span }

// MustSpan panics if block is certainly foreign.
func (p *Parent) MustSpan(block unsafe.Pointer) {
	if !p.Spans(arena.AddrOf(block)) {
		panic(contract.Foreign(p.design, block))
	}
}

// Alloc passes any request through.
func (p *Parent) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	if _, ok := contract.Align(l); l.Size == 0 || !ok {
		return nil, contract.Reject(p.design, l)
	}
	var block arena.Addr
	if err := p.Retry(func() (err error) { block, err = p.Take(l); return err }); err != nil {
		return nil, err
	}
	p.stats.Blocks++
	p.stats.InUse += l.Size
	return block.Pointer(), nil
}

// Realloc resizes a block that was passed through, to a size above 0.
func (p *Parent) Realloc(block unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	var moved unsafe.Pointer
	if err := p.Retry(func() (err error) { moved, err = p.inner.Realloc(block, l, size); return err }); err != nil {
		return nil, err
	}
	p.stats.Footprint -= l.Size
	p.hold(arena.AddrOf(moved), size)
	p.stats.InUse += size - l.Size
	return moved, nil
}

// Free frees a block that was passed through, or nothing if it is nil.
func (p *Parent) Free(block unsafe.Pointer, l alloc.Layout) {
	if block == nil {
		return
	}
	p.MustSpan(block)
	p.Give(arena.AddrOf(block), l)
	p.stats.Blocks--
	p.stats.InUse -= l.Size
}

// Stats counts the blocks that were passed through. Its Footprint is all that
// the design holds, as the sum of the sizes that it asked for.
func (p *Parent) Stats() alloc.Stats { return p.stats }
