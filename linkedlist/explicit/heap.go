package explicit

import (
	"cmp"
	"fmt"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
)

const design = "explicit"

// Heap is a boundary-tag heap with a list of its free blocks. It is for one
// goroutine at a time.
type Heap struct{ list list }

// New returns an empty heap over src.
func New(src alloc.Source, opts ...Option) (*Heap, error) {
	h := new(Heap)
	l := &h.list
	if err := cmp.Or(l.Init(design, src, l), contract.Configure(h, opts), l.CheckFit()); err != nil {
		return nil, fmt.Errorf("%s: %w", design, err)
	}
	return h, nil
}

// Alloc returns a block from the free one that the fit picks, or else from the top.
func (h *Heap) Alloc(l alloc.Layout) (unsafe.Pointer, error) { return h.list.Alloc(l) }

// Free releases the block p and merges it with its free neighbours. It panics
// if it sees that p is not in the heap or is free already.
func (h *Heap) Free(p unsafe.Pointer, _ alloc.Layout) { h.list.Free(p) }

// Realloc resizes the block p, in place if it shrinks or if enough free memory
// follows it.
func (h *Heap) Realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	if h.list.Resize(p, l, size) != none {
		return p, nil
	}
	return contract.Move(h, p, l, size)
}

// Stats reports the heap's use of memory. Footprint is the highest that the
// top has been.
func (h *Heap) Stats() alloc.Stats { return h.list.Stats() }

// Check walks the blocks and the list, and returns an error if they are
// damaged, as they may be by a write past a block's end or to a freed block.
func (h *Heap) Check() error {
	l := &h.list
	indexed, err := l.CheckBlocks()
	if err != nil {
		return err
	}
	listed, err := l.CheckList(l.head, none, func(b block) bool { return !l.sorted || l.Links(b).Prev < b })
	if err != nil {
		return err
	}
	return l.CheckCount(listed, indexed)
}
