// Package buddy hands out blocks whose sizes are powers of two.
//
// A block that is too large is cut in half, again and again. The two halves
// are buddies: their positions differ in one bit, so each can compute the
// other's. When both are free they merge into the block that they came from.
//
//	┌───────────────────────────────────────────────┐
//	│                      256                      │
//	├───────────────────────┬───────────────────────┤
//	│          128          │       128 free        │
//	├───────────┬───────────┼───────────────────────┘
//	│    64     │  64 free  │
//	├─────┬─────┼───────────┘
//	│used │free │   after a request for 20 bytes
//	└─────┴─────┘
//
// Free must learn whether a buddy is free. A mark inside the buddy could be
// imitated by a caller's data, and a bitmap would grow with the heap. Here the
// free blocks of each size form a search tree, with its links inside them, so
// the heap needs no memory of its own and never reads a used block.
//
// The heap may have any size and address. Blocks come from its top as they are
// needed, and merge back into it. Realloc shrinks in place, and grows in place
// when the block is a lower half and the upper halves are free.
//
// # Costs
//
// In a heap of n bytes Alloc takes O(log n) time. Free takes one O(log n)
// search, and one more for each time that it merges.
//
// A block has no header, but rounds up to a power of two that is at least its
// alignment and at least 16 bytes (8 on a 32-bit host), so up to half of it is
// waste. An alignment above both 4096 and that of the source may double it.
//
// Use this design for sizes that are powers of two already, such as slabs.
package buddy
