// Package offheap is a general-purpose heap outside the garbage collector, and
// the allocator to pick by default.
//
// A [Heap] is safe for any number of goroutines. A [Local] is one goroutine's
// faster handle on it. Both are alloc.Allocators, and any block may be freed or
// resized through any handle of its heap.
//
// # Design
//
// A block of up to 64 KiB is small. Its size is rounded up to a class, by at
// most 12.5% above 128 bytes, and it is cut from a span: a run of 8 KiB pages
// that holds blocks of one class. A larger block is a run of its own.
//
//	  Local      Local     processor  processor
//	┌───────┐  ┌───────┐   ┌───────┐  ┌───────┐   a stack of free blocks for
//	│ cache │  │ cache │   │ cache │  │ cache │   each class; no lock
//	└───┬───┘  └───┬───┘   └───┬───┘  └───┬───┘
//	    ▼          ▼  batches  ▼          ▼
//	┌──────────────────┐   ┌──────────────────┐   spans, each with a bitmap of
//	│      shard       │   │      shard       │   its free blocks; a lock each
//	└────────┬─────────┘   └─────────┬────────┘
//	         ▼         spans         ▼
//	┌─────────────────────────────────────────┐   runs of pages that split and
//	│      page heap, on a vmem.Region        │   merge; one lock
//	└─────────────────────────────────────────┘
//
// Most calls pop or push one stack. Each layer works in constant time. A span
// that empties goes back to the page heap, where it can serve any size. All
// bookkeeping lies apart from the blocks, and takes 1.6% of the pages' size.
//
// # Memory kept for reuse
//
// A cache holds free blocks of the classes that it has used, under 7 MiB in
// all. Free pages are kept while the heap's pages fit in 64 MiB. A larger heap
// keeps a sixteenth of what it has in use, or 4 MiB if that is more, and the
// call that frees any more gives them to the host. If the program then needs
// those pages again within a second, the heap keeps enough for such a cycle,
// up to 256 MiB plus one block of any size, until at most two seconds after the
// cycle ends. [WithRetain] sets a fixed amount, and [Heap.Trim] returns it all.
//
// Where Linux's transparent huge pages are set to "always", more than the
// footprint can be resident. A heap made [WithLimit] opts out of them. Where the
// host's pages are larger than 8 KiB, a free page also stays resident while it
// shares a host page with one in use.
//
// # Misuse
//
// Freeing a pointer that is not the heap's panics at once, and so does freeing
// a large block twice. A small block that is freed twice, or by a pointer into
// its middle, causes a panic only if its cache evicts it before handing it out
// again. Package checked catches every such mistake where it is made.
//
// # Build tag
//
// A Heap finds its processor's cache with go:linkname to the runtime's procPin.
// With the build tag heapwright_nolinkname it uses two atomic operations a call
// in its place. A Local is the same either way.
package offheap
