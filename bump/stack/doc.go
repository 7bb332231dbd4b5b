// Package stack hands out blocks that are freed newest first.
//
// It is a bump allocator that can take back more than one step. The header
// before each block holds the top as it was, and a link to the block below:
//
//	         ┌────────────────────┐    ┌───────────┐   last    top
//	         ▼                    │    ▼           │    ▼       ▼
//	┌────────┬──────┬─────────┬───┴────┬───────┬───┴────┬───────┬╌╌╌╌╌╌┐
//	│ header │ used │ padding │ header │ freed │ header │ used  │ free ╎
//	└────────┴──────┴─────────┴────────┴───────┴────────┴───────┴╌╌╌╌╌╌┘
//
// Freeing the top block restores the earlier top exactly, padding included. A
// block freed out of order is flagged in its header, and is reclaimed once all
// above it are gone. [Stack.Release] frees all that lies above a mark.
//
// # Costs
//
// Alloc takes constant time. Free and Release take a step for each block that
// they reclaim, and Free one for each open mark above its block. A block costs
// a header of two words, and its size is rounded up to a word.
//
// Use a stack for scratch memory whose lifetimes nest, as calls do.
//
// # Two stacks in one source
//
// [NewDouble] starts a stack at each end, and either may take all the memory
// that the other does not hold:
//
//	┌──────────────┬╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌┬─────────────┐
//	│ front blocks │ ──▶    free    ◀── │ back blocks │
//	└──────────────┴╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌┴─────────────┘
//
// The back lies at the source's capacity, and costs nothing before its first
// block. A region of package vmem then commits only its last pages, however
// large it is, as does any source with the region's PageSize and Commit methods;
// its Len does not count them. Other sources are grown to their capacity, but
// not touched.
package stack
