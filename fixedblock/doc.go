// Package fixedblock rounds small requests up to a few sizes, and keeps a list
// of free blocks for each.
//
// A size and its alignment make a class. A free block holds the link to the
// next one, so Alloc pops a list and Free pushes it. An empty list takes a
// chunk and cuts it into blocks:
//
//	   class 8                                   class 16
//	       │   ┌─────────┐                           │
//	       ▼   │         ▼                           ▼
//	┌──────┬───┴──┬──────┬──────┬───────────┬────────┬────────┬╌╌╌╌╌╌┐
//	│ used │ free │ used │ free │   used    │  used  │  free  │      ╎
//	└──────┴──────┴──────┴──────┴───────────┴────────┴────────┴╌╌╌╌╌╌┘
//	╰────────── chunk ─────────╯╰── large ─╯╰───── chunk ────╯
//
// Chunks, and requests that fit no class, come from a fallback allocator: by
// default a merging list of package linkedlist. When the fallback runs out, the
// heap gives back every chunk whose blocks are all listed, and tries again. The
// fallback only ever gets back whole blocks with the layouts that it gave them,
// so any allocator will do.
//
// Use shuffles a list, which costs locality. So when the last live block of a
// large class is freed, the class drops its list and cuts its chunks afresh.
//
// # Costs
//
// Alloc and Free of a class's block take constant time, apart from the
// time to get and cut a chunk. [Heap.Trim], and so running out of memory, looks
// up the chunk of every listed block: O(n log n).
//
// Blocks have no header. The default classes are the powers of two from 8 to
// 2048, each aligned to its size, which wastes up to half a block; closer ones
// ([WithClasses]) waste less. One live block pins its chunk, and each chunk
// takes about six words of Go memory.
//
// Use it as a fast general heap when most blocks are small.
package fixedblock
