// Package offheap is a general-purpose heap outside the garbage collector, and
// the allocator to pick by default.
//
// A [Heap] is safe for any number of goroutines. A [Local] is a faster way into
// the same heap, for one goroutine at a time. Both are alloc.Allocators, and any
// block may be freed or resized through either.
//
// # Glossary
//
//	block      the memory that one allocation gets: small up to 64 KiB, else large
//	class      a size that small blocks are rounded up to, by at most 12.5% above 128 bytes
//	page       8 KiB of the heap's addresses
//	run        pages side by side; a large block is one
//	span       a run that is cut into blocks of one class
//	label      two bytes for each page that say what it holds, as in a page map
//	shard      some of the spans, with a lock; a cache takes blocks from its home shard
//	cache      a stack of free blocks for each class, which its owner uses with no lock
//	handle     the Heap, or a Local: the way by which a call finds a cache
//	owner      the goroutine that has a cache: through a Local, or pinned to a processor
//	thief      a goroutine that empties another's cache
//	gate       a bound that a fast path checks anyway; shut, it diverts calls to the slow path
//	budget     the bound on all caches' blocks together; a share is one cache's part
//	period     two seconds, at the end of which the heap sweeps for what lies unused
//	tag        the part of a label that says which caches may use a freed block at once
//	delayed    of a freed block: kept in a second set of stacks, which is never popped
//	ruler      a multiplication that tells whether an offset is the start of a block
//	transit    a move of free memory between layers, which a search may miss
//	receipt    what must wait until a caller holds no lock: a debt, or a panic
//	outlier    a block too large for the heap's addresses, in a region of its own
//	guard      the checks of WithHardening and of the race detector
//	dirty      of a free page: still in memory; purging gives it to the host
//	debt       dirty pages that a call must purge, once it holds no lock
//	footprint  all the memory that the heap may be holding, which is what a limit bounds
//	tight      of a heap: at its limit, and so working with no caches
//
// # Map
//
// Each layer calls only those below it, and finds or frees a block in constant time.
//
//	  Local      Local     processor  processor
//	┌───────┐  ┌───────┐   ┌───────┐  ┌───────┐   this package, on the stacks
//	│ cache │  │ cache │   │ cache │  │ cache │   of internal/freestack
//	└───┬───┘  └───┬───┘   └───┬───┘  └───┬───┘
//	    ▼          ▼  batches  ▼          ▼
//	┌──────────────────┐   ┌──────────────────┐   internal/central: spans, each
//	│      shard       │   │      shard       │   with a bitmap of its free blocks
//	└────────┬─────────┘   └─────────┬────────┘
//	         ▼         spans         ▼
//	┌─────────────────────────────────────────┐   internal/pages: runs that
//	│      page heap, on a vmem.Region        │   split and merge; one lock
//	└─────────────────────────────────────────┘
//
// Beside them are internal/sizeclass, internal/guard and internal/profile. The
// files of this package are best read in this order:
//
//	cache.go     a cache, and its four states
//	fastpath.go  the usual call: one pop or one push
//	slowpath.go  the complete Alloc and Free; realloc.go has Realloc
//	local.go     Local
//	handle.go    the same calls on a Heap, which borrow a processor's cache (slot.go, pin_*.go)
//	heap.go      New and Close (options.go, reserve.go)
//	reclaim.go   taking free blocks back: when idle, or for Trim (budget.go bounds them)
//	limit.go     what happens when a request does not fit
//	tuned.go     the fast paths again, written for the compiler
//
// The rest is for looking at a heap: metrics.go, profile.go and check.go.
//
// # Memory kept for reuse
//
// All bookkeeping lies apart from the blocks, and takes 1.6% of the pages' size.
// A span that empties goes back to the page heap, where it can serve any size.
//
// All caches together hold at most 32 MiB of free small blocks, or 512 KiB for each
// processor if that is more, and one alone at most a fifth of that. Free pages
// are kept while the heap's pages fit in 64 MiB. A larger heap keeps 3% of what it
// has in use, or 4 MiB if that is more, and the call that frees any more gives
// them to the host. If the program soon needs those pages again, the heap keeps
// enough for such a cycle for as long as it lasts: about 512 MiB and one block at most.
//
// What the program stops using goes back by itself. A cache is emptied after 4
// idle seconds at most, and a free page is released after 8 more at most. One
// timer serves every heap, and is stopped while there is nothing to give back.
// [WithRetain] sets a fixed amount of pages, and [Heap.Trim] returns it all.
// Where the host's pages are larger than 8 KiB, a free page stays resident while
// it shares one with a page in use.
//
// A thief needs a memory barrier from the host: membarrier on Linux, and
// FlushProcessWriteBuffers on Windows. Where there is none, the heap stops the
// world for a moment instead: for Trim and Close, and otherwise about once in a
// period at most, or in a million calls, or in 2,000 Locals that are not closed.
//
// # Misuse
//
// Free and Realloc panic, and leave the heap unharmed, if a pointer is not the
// heap's, points into a block's middle, or is the block that was just freed
// through the same handle. A Heap has a cache for each processor, and misses the
// mistake in the rare case that the two calls get different ones. Any second free
// of a large block panics. An older double free of a small block is found only if
// both copies go back to their span. [WithHardening] and the race detector catch
// every later free of a block that is still free.
//
// # Build tags
//
// A Heap finds its processor's cache with go:linkname to the runtime's procPin.
// With the build tag heapwright_nolinkname it uses two atomic operations a call
// in its place. A Local is the same either way. The tag heapwright_noasm leaves
// out the only assembly, which prefetches.
package offheap
