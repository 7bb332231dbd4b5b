//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package pagealloc

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/vmem"
)

const design = "pagealloc"

var errNoAddresses = errors.New("no run of free pages in the region is long enough")

// Heap is a page allocator, for one goroutine at a time. Its records are in Go
// memory, since most free pages are not mapped and could not hold them.
type Heap struct {
	// Each page of the region is in one of: a block, its guard, free, delayed.
	// A page is mapped if and only if it is in a block or in cached.
	// Each cached page is free or delayed.
	blocks  map[uintptr]uintptr // the size of each live block, by its offset
	free    runSet
	delayed queue
	cached  runSet
	stray   run // the exception: free pages that a failed move may have left mapped

	inUse      uintptr // the bytes of the blocks' pages
	cacheLimit uintptr
	uncached   uintptr // the length of the last run that was too long to cache

	region *vmem.Region
	base   unsafe.Pointer
	size   uintptr // the region's
	page   uintptr
	guard  uintptr // the unmapped bytes after each block: 0 or a page
	config config
}

var _ alloc.Allocator = (*Heap)(nil)

// New returns a heap that takes over all of region, dropping what it held.
// Nothing else may then grow the region or change its pages. The caller still
// closes it, which frees every block.
func New(region *vmem.Region, opts ...Option) (*Heap, error) {
	c := config{cache: defaultCache}
	switch err := contract.Configure(&c, opts); {
	case err != nil:
		return nil, fmt.Errorf("pagealloc: %w", err)
	case region == nil:
		return nil, errors.New("pagealloc: the region is nil")
	case c.delay < 0:
		return nil, fmt.Errorf("pagealloc: the guard's delay, %d, is negative", c.delay)
	case c.guarded && c.fixedCache && c.cache > 0:
		return nil, errors.New("pagealloc: a guarded heap cannot have a cache")
	}
	h := &Heap{
		blocks: map[uintptr]uintptr{},
		region: region, base: region.Base(), size: region.Cap(), page: region.PageSize(),
	}
	if c.guarded {
		h.guard, c.cache, c.fixedCache = h.page, 0, true
	}
	h.config, h.cacheLimit = c, c.cache
	if err := region.Decommit(0, h.size); err != nil {
		return nil, fmt.Errorf("pagealloc: empty the region: %w", err)
	}
	h.free.add(run{0, h.size})
	return h, nil
}

// Alloc returns a block of whole pages. Unless the heap is guarded, the block
// starts at the first byte of a page.
func (h *Heap) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	align, ok := contract.Align(l)
	if l.Size == 0 || !ok {
		return nil, contract.Reject(design, l)
	}
	if l.Size > h.size-h.guard {
		return nil, contract.OutOfMemory(design, l, errNoAddresses)
	}
	pages, err := h.place(alloc.AlignUp(l.Size, h.page), align)
	if err == nil {
		err = h.commit(pages)
	}
	if err != nil {
		return nil, contract.OutOfMemory(design, l, err)
	}
	h.free.remove(h.withGuard(pages))
	off := pages.start
	if h.config.guarded {
		off += (pages.len() - l.Size) &^ (align - 1)
	}
	return h.record(off, l.Size), nil
}

// place chooses n bytes of free pages, with an unmapped guard after them if the
// heap has guards. It prefers cached pages, which need no system call.
func (h *Heap) place(n, align uintptr) (run, error) {
	if h.config.guarded {
		return h.placeGuarded(n, align)
	}
	if pages, ok := h.cached.firstFit(n, uintptr(h.base), align); ok {
		return pages, nil
	}
	h.adaptCache(n)
	if pages, ok := h.free.firstFit(n, uintptr(h.base), align); ok {
		return pages, nil
	}
	return run{}, errNoAddresses
}

// Free releases the block p. It panics if p is not a live block of l.Size bytes.
//
// If the host refuses to unmap the pages, they stay in the cache, where even a
// guarded heap's do not fault, until a later Free or Trim succeeds.
func (h *Heap) Free(p unsafe.Pointer, l alloc.Layout) {
	if p == nil {
		return
	}
	pages := h.forget(h.offsetOf(p, l))
	if h.config.guarded {
		h.delay(h.withGuard(pages))
	} else {
		h.free.add(pages)
	}
	h.cache(pages)
}

// Stats counts whole pages in InUse. Footprint adds the cached pages and the
// heap's records of both; it leaves out the page tables, which are the space's.
func (h *Heap) Stats() alloc.Stats {
	records := uintptr(len(h.blocks)+len(h.cached.runs)) * unsafe.Sizeof(run{})
	return alloc.Stats{Blocks: len(h.blocks), InUse: h.inUse, Footprint: h.inUse + h.cached.bytes + records}
}

// pagesOf returns the pages that hold the size bytes at off.
func (h *Heap) pagesOf(off, size uintptr) run {
	return run{off &^ (h.page - 1), alloc.AlignUp(off+size, h.page)}
}

// record notes a live block and returns its address.
func (h *Heap) record(off, size uintptr) unsafe.Pointer {
	h.blocks[off] = size
	h.inUse += h.pagesOf(off, size).len()
	return unsafe.Add(h.base, off)
}

// forget undoes record and returns the block's pages.
func (h *Heap) forget(off uintptr) run {
	pages := h.pagesOf(off, h.blocks[off])
	delete(h.blocks, off)
	h.inUse -= pages.len()
	return pages
}

// offsetOf returns the offset of p, and panics unless it is a live block of l's size.
func (h *Heap) offsetOf(p unsafe.Pointer, l alloc.Layout) uintptr {
	off := uintptr(p) - uintptr(h.base)
	switch size, live := h.blocks[off]; {
	case off >= h.size:
		panic(contract.Foreign(design, p))
	case !live:
		panic(contract.Misuse(design, p, "is already free, or is not the start of a block"))
	case size != l.Size:
		panic(contract.Misuse(design, p, fmt.Sprintf("is a block of %d bytes, not of %d", size, l.Size)))
	}
	return off
}
