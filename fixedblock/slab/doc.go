// Package slab keeps caches of objects of exact sizes, in slabs that another
// allocator supplies.
//
// A slab is one block of the parent's, cut into slots of one size. Its own size
// is a power of two and it is aligned to that, so masking an object's address
// finds the header:
//
//	      ┌───────────────┐   ┌─────────┐
//	      │               ▼   │         ▼
//	┌─────┴────────┬──────┬───┴──┬──────┬──────┬───────┐
//	│ header: free │ used │ free │ used │ free │ waste │
//	└──────────────┴──────┴──────┴──────┴──────┴───────┘
//
// A cache allocates from one active slab until that is full, and keeps its
// others in three lists: full, partial and empty. It moves on to a partial slab
// before an empty or a new one, so that objects crowd into few slabs and the
// rest can go back to the parent.
//
// [Heap] is an allocator with a cache for each of a few layouts. [Cache] holds
// objects of one type, which keep their state while they are free.
//
// # Costs
//
// Taking and returning an object take constant time. A new slab costs a call to
// the parent and a step for each slot. Objects have no header, and are rounded
// up only to their alignment and to 8 bytes. A slab has at least 4 KiB and four
// slots, and loses at most an eighth to its header and its tail.
//
// The parent must serve blocks that are aligned to their size. Package buddy
// does so with no padding, which is why kernels pair the two.
//
// Use slabs for many objects of a few sizes whose numbers rise and fall.
package slab
