// Package linkedlist keeps free memory in one list, sorted by address.
//
// A run of free bytes is a hole. Each hole holds its own list node, a size and
// a link, and a used block holds nothing but the caller's bytes:
//
//	head ──┐        ┌────────────────┐                 top
//	       ▼        │                ▼                  ▼
//	┌──────┬──────┬─┴────┬───┬───────┬──────┬──────┬────┬╌╌╌╌╌╌╌╌╌╌╌┐
//	│ used │ size │ next │   │ used  │ size │ none │used│ untouched ╎
//	└──────┴──────┴──────┴───┴───────┴──────┴──────┴────┴╌╌╌╌╌╌╌╌╌╌╌┘
//	       └───── a hole ────┘       └── a hole ───┘
//
// Alloc takes the first hole that fits and leaves the rest of it in the list.
// If none fits it raises the top, and the source grows as needed. Free merges
// a block with the holes on both sides, or lowers the top. Realloc shrinks in
// place, and grows in place into the hole or the top that follows the block.
//
// # Costs
//
// Alloc, Free and Realloc take time in proportion to the number of holes.
// Sizes round up to the size of a node, 16 bytes (8 on a 32-bit host), so that
// any leftover can be a hole and no padding is ever lost. There is no other
// overhead. Use this design when memory matters more than time and holes are few.
package linkedlist
