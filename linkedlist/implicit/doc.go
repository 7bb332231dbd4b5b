// Package implicit finds a free block by walking through all of them.
//
// Each block starts with a header that holds its size and whether it is used.
// The sizes lead from block to block, so the list is implicit in the heap:
//
//	  ┌──────────┐  ┌──────────────┐  ┌────────┐
//	  │          ▼  │              ▼  │        ▼ top
//	┌─┴──┬───────┬──┴─┬───────┬────┬──┴─┬──────┬────┬╌╌╌╌╌╌╌╌╌╌╌┐
//	│ 32 │ used  │ 48 │ free  │ 48 │ 24 │ used │  0 │ untouched ╎
//	└────┴───────┴────┴───────┴────┴────┴──────┴────┴╌╌╌╌╌╌╌╌╌╌╌┘
//	             header       footer
//
// A free block repeats its size in a footer, the boundary tag, so that the
// block after it can find its start. Free thus reaches both neighbours at once
// and merges with those that are free. Alloc splits the block that it finds,
// and raises the top if it finds none. Realloc shrinks in place, and grows in
// place into the free block or the top that follows.
//
// # Costs
//
// Alloc takes time in proportion to the number of blocks, used ones included.
// Free takes constant time. A block has a 4-byte header and rounds up to a
// multiple of 8 bytes, 24 at least (16 on a 32-bit host). This is the simplest
// heap that merges: read it first, and use it only for a few hundred blocks.
package implicit
