//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package bench

import (
	"errors"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench/trace"
	"github.com/heapwright/heapwright/bump"
	"github.com/heapwright/heapwright/bump/stack"
	"github.com/heapwright/heapwright/fixedblock"
	"github.com/heapwright/heapwright/fixedblock/buddy"
	"github.com/heapwright/heapwright/fixedblock/pool"
	"github.com/heapwright/heapwright/fixedblock/slab"
	"github.com/heapwright/heapwright/fixedblock/storage"
	"github.com/heapwright/heapwright/linkedlist"
	"github.com/heapwright/heapwright/linkedlist/explicit"
	"github.com/heapwright/heapwright/linkedlist/fit"
	"github.com/heapwright/heapwright/linkedlist/implicit"
	"github.com/heapwright/heapwright/linkedlist/segregated"
	"github.com/heapwright/heapwright/offheap"
	"github.com/heapwright/heapwright/vmem"
	"github.com/heapwright/heapwright/vmem/pagealloc"
)

// Designs returns every allocator in this module, after Go's heap and
// sync.Pool. Each design is followed by its other policies, as "design:policy".
func Designs() []Design {
	return []Design{
		{Baseline, "Go's heap: make, and the garbage collector", openGoHeap},
		{"sync.Pool", "Go's heap, with a sync.Pool for each power of two", openSyncPool},

		{"offheap", "size classes in spans, for any number of goroutines", openOffheap},
		{"offheap.Local", "the same heap, through one goroutine's handle", openLocal},

		{"bump", "a cursor that moves up, and back only for the newest block", over(bump.New)},
		{"bump:plain", "a cursor that starts over only when every block is free", over(bump.New, bump.WithoutRollback())},
		{"stack", "a stack with headers; a freed block waits to reach the top", over(stack.New)},

		{"linkedlist", "a free list in address order, first fit, no headers", over(linkedlist.New)},
		{"linkedlist:nomerge", "a free list that pushes to the front and never merges", over(linkedlist.New, linkedlist.WithoutMerging())},
		{"implicit", "boundary tags; first fit by a walk over all blocks", over(implicit.New)},
		{"implicit:next", "the walk goes on from where the last one ended", over(implicit.New, implicit.WithFit(fit.Next))},
		{"implicit:best", "the walk picks the smallest block that fits", over(implicit.New, implicit.WithFit(fit.Best))},
		{"implicit:nosplit", "a request takes the whole block that it finds", over(implicit.New, implicit.WithoutSplitting())},
		{"implicit:deferred", "free blocks merge only when a search fails", over(implicit.New, implicit.WithDeferredMerging())},
		{"explicit", "boundary tags; first fit in a list of free blocks, newest first", over(explicit.New)},
		{"explicit:next", "next fit, newest first", over(explicit.New, explicit.WithFit(fit.Next))},
		{"explicit:best", "best fit, newest first", over(explicit.New, explicit.WithFit(fit.Best))},
		{"explicit:sorted", "first fit, in address order", over(explicit.New, explicit.WithAddressOrder())},
		{"explicit:sortednext", "next fit, in address order", over(explicit.New, explicit.WithAddressOrder(), explicit.WithFit(fit.Next))},
		{"explicit:sortedbest", "best fit, in address order", over(explicit.New, explicit.WithAddressOrder(), explicit.WithFit(fit.Best))},
		{"segregated", "a free list for each range of sizes, found by bitmaps", over(segregated.New)},

		{"fixedblock", "power-of-two classes over a linked list", over(fixedblock.New)},
		{"fixedblock:fine", "four classes to each doubling of size", over(fixedblock.New, fixedblock.WithClasses(fineClasses()...))},
		{"fixedblock:split", "power-of-two classes that cut up larger free blocks", over(fixedblock.New, fixedblock.WithSplitting())},
		{"fixedblock:short", "power-of-two classes with lists of at most 64 blocks", over(fixedblock.New, fixedblock.WithMaxListLength(64))},
		{"fixedblock:prefill", "power-of-two classes that start with 64 blocks each", over(fixedblock.New, fixedblock.WithPrefill(64))},
		{"pool", "blocks of one size, the trace's largest; newest reused first", poolWith()},
		{"pool:fifo", "blocks of one size; oldest reused first", poolWith(pool.WithFIFO())},
		{"storage", "chunks cut into equal blocks, never split or merged", over(storage.New)},
		{"slab", "caches of the trace's commonest sizes, over segregated", slabOver(segregated.New)},
		{"slab-buddy", "the same caches over buddy, as kernels pair them", slabOver(buddy.New)},
		{"buddy", "powers of two that split, and merge with their buddies", over(buddy.New)},

		{"pagealloc", "whole pages for every block", pagesWith()},
		{"pagealloc:guard", "whole pages, with an unmapped one after each block", pagesWith(pagealloc.WithGuard(64))},
		{"fixedblock-pagealloc", "power-of-two classes up to 4 KiB over whole pages", onRegion(classesOverPages)},
	}
}

func openOffheap(_ *trace.Trace, heap uintptr) (alloc.Allocator, func() error, error) {
	h, err := offheap.New(offheap.WithLimit(heap))
	if err != nil && !errors.Is(err, alloc.ErrOutOfMemory) {
		err = unservable(err.Error()) // The heap is too small to start with.
	}
	if err != nil {
		return nil, nil, err
	}
	return h, h.Close, nil
}

func openLocal(t *trace.Trace, heap uintptr) (alloc.Allocator, func() error, error) {
	h, release, err := openOffheap(t, heap)
	if err != nil {
		return nil, nil, err
	}
	local := h.(*offheap.Heap).Local()
	return local, func() error { return errors.Join(local.Close(), release()) }, nil
}

// fineClasses returns 8, 16 ... 64, 80, 96, 112, 128, 160 ... 2048.
func fineClasses() (classes []alloc.Layout) {
	for size, step := uintptr(8), uintptr(8); size <= 2048; size += step {
		classes = append(classes, alloc.Layout{Size: size})
		if size == 8*step {
			step *= 2
		}
	}
	return classes
}

func poolWith(opts ...pool.Option) opener {
	return onRegion(func(r *vmem.Region, t *trace.Trace) (alloc.Allocator, error) {
		block, err := poolBlock(t)
		if err != nil {
			return nil, err
		}
		return pool.New(r, block, opts...)
	})
}

func pagesWith(opts ...pagealloc.Option) opener {
	return onRegion(func(r *vmem.Region, _ *trace.Trace) (alloc.Allocator, error) {
		return pagealloc.New(r, opts...)
	})
}

func slabOver[A checkable, O any](newParent func(alloc.Source, ...O) (A, error)) opener {
	return onRegion(func(r *vmem.Region, t *trace.Trace) (alloc.Allocator, error) {
		parent, err := newParent(r)
		if err != nil {
			return nil, err
		}
		caches, err := slab.New(parent, slabLayouts(t)...)
		return &slabPair{caches, parent}, err
	})
}

func classesOverPages(r *vmem.Region, _ *trace.Trace) (alloc.Allocator, error) {
	pages, err := pagealloc.New(r)
	if err != nil {
		return nil, err
	}
	var classes []alloc.Layout
	for size := uintptr(8); size <= vmem.PageSize; size *= 2 {
		classes = append(classes, alloc.Layout{Size: size, Align: size})
	}
	h, err := fixedblock.New(nil, fixedblock.WithClasses(classes...),
		fixedblock.WithFallback(pages), fixedblock.WithChunkSize(r.PageSize()))
	return &classPair{h, pages}, err
}
