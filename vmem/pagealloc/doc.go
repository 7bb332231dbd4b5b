//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

// Package pagealloc hands out large blocks as whole pages of a [vmem.Region].
//
// A block's pages lie side by side in the region. On [vmem.Shared] memory their
// frames need not, so a block fits whenever enough frames are free, wherever
// they are. To its user it is still one plain run of bytes:
//
//	       ┌───────┬───────────────────────┬╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌┐
//	pages  │   a   │   b       b       b   │   unmapped    ╎
//	       └───┬───┴───┬───────┬───────┬───┴╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌┘
//	           └───────┼──┐    │       └───────┐
//	           ┌───────┘  │    │               │
//	           ▼          ▼    ▼               ▼
//	       ┌───────┬───────┬───────┬───────┬───────┬───────┐
//	frames │   b   │   a   │   b   │ other │   b   │ free  │
//	       └───────┴───────┴───────┴───────┴───────┴───────┘
//
// Addresses do have to be contiguous, but they cost nothing: make the region
// several times as large as its memory.
//
// Realloc grows a block in place if the pages after it are free. If they are
// not, it maps the block's frames at a new address and copies no byte. On
// private memory, where each page has its own fixed frame, it copies.
//
// Freed pages stay mapped for a while, so that a program that allocates and
// frees in turn makes no system calls: see [WithCache] and [Heap.Trim].
// [WithGuard] gives that up to make overruns and use after free fault at once.
//
// Each block takes whole pages, of [vmem.Region.PageSize] bytes. Alloc and Free
// take time in proportion to the number of gaps between blocks, and a system
// call for each run of frames that they map or unmap. The host limits the
// number of those runs, and a request that would come near the limit gives
// [alloc.ErrOutOfMemory]. For small blocks, put package fixedblock in front.
package pagealloc
