// Package explicit links the free blocks, so that a search skips the used ones.
//
// It has the blocks of package implicit, and splits and merges them alike. A
// free block also holds two links, in the bytes that no caller is using:
//
//	head ──┐ ┌─────────────────────────────────┐
//	       ▼ │                                 ▼
//	┌────┬───┴──┬──────┬────┬────┬──────┬────┬──────┬──────┬────┬────┬──────┐
//	│ 48 │ next │ none │ 48 │ 24 │ used │ 64 │ none │ prev │ 64 │ 32 │ used │
//	└────┴──────┴──────┴────┴────┴──────┴────┴──────┴───┬──┴────┴────┴──────┘
//	       ▲                                            │
//	       └────────────────────────────────────────────┘
//
// The list is doubly linked because merging takes a neighbour out of its middle.
//
// # Costs
//
// Alloc takes time in proportion to the number of free blocks. Free takes
// constant time, or with [WithAddressOrder] as long as Alloc. A block has a
// 4-byte header and rounds up to a multiple of 8 bytes, 24 at least (16 on a
// 32-bit host). Package segregated has the same blocks and does not search.
package explicit
