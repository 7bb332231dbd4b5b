// Package pool hands out blocks of one size.
//
// A freed block stores the offset of the next free one, so the list costs no
// memory. Blocks beyond the frontier are in no list and have never been touched:
//
//	                     head        frontier
//	                      ▼             ▼
//	┌──────┬──────┬──────┬──────┬──────┬╌╌╌╌╌╌╌╌╌╌╌┐
//	│ used │ free │ used │ free │ used │ untouched ╎
//	└──────┴──────┴──────┴───┬──┴──────┴╌╌╌╌╌╌╌╌╌╌╌┘
//	        ▲                │
//	        └────────────────┘
//
// The block freed last is reused first, while it is still in the processor's
// cache. [WithFIFO] reverses that.
//
// # Costs
//
// New, Alloc and Free take constant time. There is no metadata and no
// fragmentation: a block's size is only rounded up to its alignment and to a
// word, so that it can hold a link.
//
// Use a pool when every object has the same size.
package pool
