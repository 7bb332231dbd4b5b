//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package bench

import (
	"math/bits"
	"sync"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench/trace"
	"github.com/heapwright/heapwright/internal/contract"
)

// goHeap is make([]byte, n) behind the Allocator interface. Freeing a block is
// dropping the pointer, so the collector's work is part of its time.
//
// It has a limit on live bytes because make has no error: asked for too much,
// it ends the process.
type goHeap struct {
	limit, live uintptr
	blocks      int
}

func openGoHeap(_ *trace.Trace, heap uintptr) (alloc.Allocator, func() error, error) {
	return &goHeap{limit: heap}, releaseNothing, nil
}

func releaseNothing() error { return nil }

// Collected tells a [trace.Replayer] to keep the blocks alive.
func (*goHeap) Collected() {}

// request returns how many bytes to ask make for. It aligns a multiple of 8 to
// 8; for more, the block needs room to slide.
func (*goHeap) request(l alloc.Layout) uintptr {
	return alloc.AlignUp(l.Size, contract.DefaultAlign) + max(l.Align, contract.DefaultAlign) - contract.DefaultAlign
}

// admit counts a new block, unless l is empty, invalid or over the limit.
func (h *goHeap) admit(l alloc.Layout) bool {
	// Size 0 wraps around, and the bounds keep request from overflowing.
	if l.Size-1 >= h.limit || l.Align > h.limit || l.Align&(l.Align-1) != 0 || h.request(l) > h.limit-h.live {
		return false
	}
	h.live += h.request(l)
	h.blocks++
	return true
}

// refusal returns the error for a layout that admit turned down.
func refusal(l alloc.Layout) error {
	if _, ok := contract.Align(l); l.Size == 0 || !ok {
		return contract.Reject(Baseline, l)
	}
	return contract.OutOfMemory(Baseline, l, nil)
}

func (h *goHeap) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	// The usual request costs next to nothing beyond make itself, or every
	// ratio to this baseline would flatter the other design.
	if n := alloc.AlignUp(l.Size, contract.DefaultAlign); l.Align == contract.DefaultAlign && n-1 < h.limit-h.live {
		h.live += n
		h.blocks++
		return unsafe.Pointer(unsafe.SliceData(make([]byte, n))), nil
	}
	if !h.admit(l) {
		return nil, refusal(l)
	}
	return h.fresh(l), nil
}

func (h *goHeap) fresh(l alloc.Layout) unsafe.Pointer {
	p := unsafe.Pointer(unsafe.SliceData(make([]byte, h.request(l))))
	if l.Align > contract.DefaultAlign {
		p = unsafe.Add(p, -uintptr(p)&(l.Align-1))
	}
	return p
}

// Realloc does as a Go program would: it reslices to shrink, unless that would
// keep more than it uses, and otherwise makes and copies.
func (h *goHeap) Realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	// Staying within one power of two bounds what any run of shrinks can keep.
	if p != nil && size <= l.Size && bits.Len(uint(size)) == bits.Len(uint(l.Size)) {
		h.live -= h.request(l) - h.request(alloc.Layout{Size: size, Align: l.Align})
		return p, nil
	}
	return contract.Move(h, p, l, size)
}

func (h *goHeap) Free(p unsafe.Pointer, l alloc.Layout) {
	if p != nil {
		h.live -= h.request(l)
		h.blocks--
	}
}

// Stats leaves out what only the runtime knows, which a goMeter adds.
func (h *goHeap) Stats() alloc.Stats {
	return alloc.Stats{Blocks: h.blocks, InUse: h.live, Footprint: h.live}
}

// maxPooledShift bounds the blocks that a syncPool keeps, at 1 MiB.
const maxPooledShift = 20

// syncPool is the usual way to spare the collector: a sync.Pool for each power
// of two, over Go's heap.
type syncPool struct {
	goHeap
	pools [maxPooledShift + 1]sync.Pool
}

func openSyncPool(_ *trace.Trace, heap uintptr) (alloc.Allocator, func() error, error) {
	return &syncPool{goHeap: goHeap{limit: heap}}, releaseNothing, nil
}

// class returns the pool for l, if it has one, and the layout of its blocks.
func (s *syncPool) class(l alloc.Layout) (*sync.Pool, alloc.Layout) {
	if l.Size-1 >= 1<<maxPooledShift || l.Align != 0 && l.Align != contract.DefaultAlign {
		return nil, l
	}
	shift := bits.Len(uint(max(l.Size, contract.DefaultAlign) - 1))
	return &s.pools[shift], alloc.Layout{Size: 1 << shift}
}

func (s *syncPool) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	pool, block := s.class(l)
	if !s.admit(block) {
		return nil, refusal(l)
	}
	if pool != nil {
		if p, ok := pool.Get().(unsafe.Pointer); ok {
			return p, nil
		}
	}
	return s.fresh(block), nil
}

func (s *syncPool) Realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	from, _ := s.class(l)
	to, _ := s.class(alloc.Layout{Size: size, Align: l.Align})
	if p != nil && from != nil && from == to {
		return p, nil
	}
	return contract.Move(s, p, l, size)
}

func (s *syncPool) Free(p unsafe.Pointer, l alloc.Layout) {
	pool, block := s.class(l)
	s.goHeap.Free(p, block)
	if p != nil && pool != nil {
		pool.Put(p)
	}
}
