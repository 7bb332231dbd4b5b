package offheap

import (
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/internal/race"
	"github.com/heapwright/heapwright/offheap/internal/freestack"
)

// Local is a handle on a [Heap] for one goroutine at a time, and the fastest
// way to use it: the usual call takes no lock and writes no shared memory.
// Called on a *Local rather than through an interface, Alloc and Free are
// inlined. Blocks belong to the heap, not to the handle that allocated them.
//
// Under the race detector, two goroutines that use one Local without
// synchronisation get a report.
type Local struct {
	owner race.Owner
	cache *cache
	heap  *Heap
}

// closedCache stands in for the cache of every closed Local. Its gates are shut.
var closedCache cache

// Local returns a handle, which is cheap enough to make for each request: it
// takes over the cache of one that was closed. Close it when done. A cache that
// is idle gives its free blocks back within seconds, be its handle open, closed
// or dropped.
//
// A cache takes 4 KiB of Go memory, and about 8 bytes for each block that it has
// had room to keep.
func (h *Heap) Local() *Local { return &Local{cache: h.newCache(), heap: h} }

// Close passes the handle's cache on to the next [Heap.Local]. Live blocks stay
// valid. Afterwards allocating through l gives [ErrClosed], while freeing still
// works. Closing twice is harmless, and the error is always nil.
//
// A block that was freed twice, but not in a row, goes on with the cache, as it
// would in a processor's. [Heap.Check] finds it, and [WithHardening] prevents it.
func (l *Local) Close() error {
	l.owner.Write()
	if c := l.cache; c != &closedCache {
		l.cache = &closedCache
		l.heap.spares.Put(c)
	}
	return nil
}

// Realloc is like [Heap.Realloc].
func (l *Local) Realloc(p unsafe.Pointer, layout alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	l.owner.Write()
	if p == nil {
		return l.Alloc(alloc.Layout{Size: size, Align: layout.Align})
	}
	moved, overflowed := l.cache.tunedRealloc(addr(p), layout, size)
	if moved == 0 {
		return l.reallocSlow(p, layout, size)
	}
	if overflowed != nil {
		l.overflow(overflowed)
	}
	return moved.Pointer(), nil
}

// AllocZeroed is like [Heap.AllocZeroed].
func (l *Local) AllocZeroed(layout alloc.Layout) (unsafe.Pointer, error) {
	if layout.Size >= minFresh {
		l.owner.Write()
		return l.allocSlow(layout, true)
	}
	p, err := l.Alloc(layout)
	if p != nil {
		clear(contract.Bytes(p, layout.Size))
	}
	return p, err
}

// Stats returns the figures of the whole heap; see [Heap.Stats].
func (l *Local) Stats() alloc.Stats { return l.heap.Stats() }

// Malloc is like [Heap.Malloc].
func (l *Local) Malloc(size uintptr) (unsafe.Pointer, error) {
	return l.Alloc(alloc.Layout{Size: size, Align: mallocAlign})
}

// ReallocPointer is like [Heap.ReallocPointer].
func (l *Local) ReallocPointer(p unsafe.Pointer, size uintptr) (unsafe.Pointer, error) {
	return l.Realloc(p, wholeBlock, size)
}

// FreePointer is like [Heap.FreePointer].
func (l *Local) FreePointer(p unsafe.Pointer) { l.free(addr(p)) }

// UsableSize is like [Heap.UsableSize].
func (l *Local) UsableSize(p unsafe.Pointer) uintptr {
	l.owner.Read()
	if k := l.cache.labelOf(addr(p)).Class(); k.IsValid() {
		return k.Size()
	}
	return l.heap.UsableSize(p)
}

// alloc is the plain form of Alloc.
//
//go:noinline
func (l *Local) alloc(layout alloc.Layout) (unsafe.Pointer, error) {
	l.owner.Write()
	if b := l.cache.tryAlloc(layout); b != 0 {
		return b.Pointer(), nil
	}
	return l.allocSlow(layout, false)
}

// free is the plain form of Free.
//
//go:noinline
func (l *Local) free(b addr) {
	l.owner.Write()
	if overflowed, ok := l.cache.tryFree(b); overflowed != nil {
		l.overflow(overflowed)
	} else if !ok && b != 0 {
		l.freeSlow(b)
	}
}

//go:noinline
func (l *Local) overflow(s *freestack.Stack) {
	defer l.afterCall()
	l.cache.overflow(s)
}

func (l *Local) allocSlow(layout alloc.Layout, zeroed bool) (unsafe.Pointer, error) {
	if l.cache == &closedCache {
		return nil, errClosed(layout)
	}
	defer l.afterCall()
	return l.cache.alloc(layout, zeroed)
}

func (l *Local) freeSlow(b addr) {
	if l.cache == &closedCache {
		l.heap.FreePointer(b.Pointer())
		return
	}
	defer l.afterCall()
	l.cache.free(b)
}

func (l *Local) reallocSlow(p unsafe.Pointer, layout alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	switch {
	case size == 0:
		l.free(addr(p))
		return nil, nil
	case l.cache == &closedCache:
		return nil, errClosed(alloc.Layout{Size: size, Align: layout.Align})
	}
	defer l.afterCall()
	return l.cache.realloc(p, layout, size)
}

func (l *Local) afterCall() { l.heap.afterCall(l.cache.takeDebt()) }

// errClosed returns a closed Local's answer to a request.
func errClosed(l alloc.Layout) error {
	if _, ok := contract.Align(l); l.Size == 0 || !ok {
		return contract.Reject(design, l)
	}
	return ErrClosed
}
