// Package segregated keeps one list of free blocks for each range of sizes.
//
// It has the blocks of package explicit, and splits and merges them alike, but
// it never walks a list. A range is a bin: one for every size below 512 bytes,
// then 32 for each power of two. Two levels of bitmaps, as in TLSF, say which
// bins have a block, so two bit scans find the lowest bin that is big enough:
//
//	rows    ┌───┬───┬───┬╌╌╌
//	        │ 1 │ 0 │ 1 │                        one bit for each row
//	        └─┬─┴───┴───┴╌╌╌
//	          ▼
//	row 0   ┌────┬────┬────┬────┬╌╌╌┬─────┐
//	        │  1 │  0 │  1 │  0 │   │   0 │      one bit for each of 64 bins
//	        └─┬──┴────┴─┬──┴────┴╌╌╌┴─────┘
//	          ▼         ▼
//	lists   ┌────┐    ┌────────┐  ┌────────┐
//	        │ 24 │    │   40   │⇄ │   40   │     the free blocks themselves
//	        └────┘    └────────┘  └────────┘
//
// The newest free block, the spare, is the likeliest to be split or merged
// next. It stays out of the lists until a newer one comes, and Alloc takes it
// if it fits as well as the listed block would.
//
// # Costs
//
// Alloc and Free take constant time, apart from growing the source. So does
// Realloc, apart from copying a block that has to move. The price of never
// walking a list is that a request can miss a free block that would fit: one
// within 1/32 of its size, or within its alignment if that is over 8.
//
// A block has a 4-byte header and rounds up to a multiple of 8 bytes, 24 at
// least (16 on a 32-bit host). One of 8 KiB or more may get up to 1/512 extra.
// The heads of the lists are on the Go heap, and not in Stats: 3 KiB for a
// source of 1 MiB, 8 KiB for 1 TiB.
//
// Use this design for a tight fixed buffer, or where latency must be bounded.
package segregated
