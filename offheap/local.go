package offheap

import (
	"runtime"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
)

// Local is a handle on a [Heap] for one goroutine at a time, and the fastest
// way to use it: the usual call takes no lock and writes no shared memory.
// Blocks belong to the heap, not to the handle that allocated them.
type Local struct {
	// The cleanup closes the cache once the Local is unreachable, which it may
	// be in the middle of its last call. Hence KeepAlive in each method.
	cache   *cache
	heap    *Heap
	cleanup runtime.Cleanup
}

// closedCache stands in for the cache of every closed Local.
var closedCache cache

func init() { closedCache.shut() }

// Local returns a new handle, which takes 19 KiB of Go memory, or
// 140 KiB if it is used heavily. Close it when done; one that is dropped is
// closed after a garbage collection. While 64 or more are open or dropped and
// the heap keeps growing, Local now and then takes their free blocks back, and
// stops the world for a moment to do so.
func (h *Heap) Local() *Local {
	l := &Local{cache: &closedCache, heap: h}
	if c := h.openCache(); c != &closedCache {
		l.cache, l.cleanup = c, runtime.AddCleanup(l, h.closeCache, c)
	}
	return l
}

// Close hands the handle's free blocks back to the heap. Live blocks stay
// valid. Afterwards allocating through l gives [ErrClosed], while freeing still
// works. Closing twice is harmless, and the error is always nil.
func (l *Local) Close() error {
	if c := l.cache; c != &closedCache {
		l.cleanup.Stop()
		l.cache = &closedCache
		l.heap.closeCache(c)
		// A dropped cache is not used again: making new ones brings on the
		// collection that finds the others.
		l.heap.retired.Put(c)
	}
	return nil
}

// Alloc implements [alloc.Allocator].
//
//go:nosplit
func (l *Local) Alloc(layout alloc.Layout) (unsafe.Pointer, error) {
	c := l.cache
	if b, ok := c.pop(classFor(layout.Size, layout.Align)); ok {
		p := c.Pointer(b)
		runtime.KeepAlive(l)
		return p, nil
	}
	return l.allocSlow(layout, false)
}

// AllocZeroed is like [Heap.AllocZeroed].
func (l *Local) AllocZeroed(layout alloc.Layout) (unsafe.Pointer, error) {
	c := l.cache
	if b, ok := c.pop(classFor(layout.Size, layout.Align)); ok {
		p := c.Pointer(b)
		runtime.KeepAlive(l)
		clear(contract.Bytes(p, layout.Size))
		return p, nil
	}
	return l.allocSlow(layout, true)
}

// Free implements [alloc.Allocator]. It does not need the layout.
//
//go:nosplit
func (l *Local) Free(p unsafe.Pointer, _ alloc.Layout) {
	c := l.cache
	if b := c.Offset(p); c.push(c.classAt(b), b) {
		runtime.KeepAlive(l)
		return
	}
	l.freeSlow(p)
}

// Realloc implements [alloc.Allocator].
func (l *Local) Realloc(p unsafe.Pointer, layout alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	c := l.cache
	if moved := c.reallocFast(p, layout, size); moved != nil {
		runtime.KeepAlive(l)
		return moved, nil
	}
	if c == &closedCache && size == 0 {
		l.heap.Free(p, layout)
	}
	moved, err := c.realloc(p, layout, size)
	runtime.KeepAlive(l)
	return moved, err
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
func (l *Local) FreePointer(p unsafe.Pointer) { l.Free(p, wholeBlock) }

// UsableSize is like [Heap.UsableSize].
func (l *Local) UsableSize(p unsafe.Pointer) uintptr {
	k := l.cache.classAt(l.cache.Offset(p))
	runtime.KeepAlive(l)
	if k.isSmall() {
		return k.size()
	}
	return l.heap.UsableSize(p)
}

//go:noinline
func (l *Local) allocSlow(layout alloc.Layout, zeroed bool) (unsafe.Pointer, error) {
	p, err := l.cache.alloc(layout, zeroed)
	runtime.KeepAlive(l)
	return p, err
}

func (l *Local) freeSlow(p unsafe.Pointer) {
	switch {
	case p == nil:
	case l.cache == &closedCache:
		l.heap.FreePointer(p)
	default:
		l.cache.free(p)
	}
	runtime.KeepAlive(l)
}
