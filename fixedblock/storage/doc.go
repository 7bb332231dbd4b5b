// Package storage is simple segregated storage: a pool for each power of two.
//
// A class with no free block takes a chunk from the top of the source, and cuts
// blocks from it as they are asked for. A freed block goes on its class's list:
//
//	    head of 16    rest of 16  head of 64            top
//	       ▼             ▼          ▼                    ▼
//	┌──────┬──────┬──────┬╌╌╌╌╌╌╌╌╌╌┬─────────┬──────────┬╌╌╌╌╌╌┐
//	│ used │ free │ used │  uncut   │  free   │   used   │      ╎
//	└──────┴──────┴──────┴╌╌╌╌╌╌╌╌╌╌┴─────────┴──────────┴╌╌╌╌╌╌┘
//	╰──── chunk of 16-byte blocks ─╯╰─ chunk of 64-byte ╯
//
// Blocks are never split or merged, and a chunk stays with its class for good.
// So the design is exempt from rule 7 of package alloc's contract: a heap that
// was once full of small blocks has no room for a large one, even when they are
// all free.
//
// # Costs
//
// Alloc and Free take constant time, whatever the size. Blocks have no header,
// but rounding wastes up to half of each, and the footprint is the sum of every
// class's own peak.
//
// Use it when the mix of sizes is steady and time matters more than memory.
package storage
