package offheap

import "github.com/heapwright/heapwright/offheap/internal/pages"

// Option configures a [Heap].
type Option func(*options)

type options struct {
	pages.Config
	hardened, noHugePages bool
}

// WithLimit caps the heap's footprint at the given number of bytes. A request
// that would pass it is served from other handles' free blocks, or from a free
// block of a larger class. Failing that it gets alloc.ErrOutOfMemory, and the
// heap works on. [New] refuses a limit too small for any block: under 64 KiB on
// most hosts.
//
// A refusal is exact: no free block of any handle would have served, or else other
// goroutines moved free memory about during each of 128 searches. That has a
// price. While requests are being refused, the heap works with no caches, and is
// several times slower. A program that evicts whenever it is refused does better
// to keep a budget of its own, a little under the limit.
//
// A span counts in full while any of its blocks is live, and spans take up to
// 120 KiB, so a heap that serves many sizes needs a limit of some megabytes.
func WithLimit(bytes uintptr) Option {
	return func(o *options) { o.Limit = bytes }
}

// WithRetain makes the heap keep up to the given number of bytes of free pages
// for reuse, however long it is idle, in place of the amount that it would
// choose. With 0, every page goes back to the host as soon as it is free, at the
// cost of a system call.
func WithRetain(bytes uintptr) Option {
	return func(o *options) { o.Retain, o.Adaptive = bytes, false }
}

// WithHardening trades speed for checks, in production.
//
//   - Freeing or resizing a block that is free panics, through any handle.
//   - A write to the first 8 bytes of a freed block panics when those bytes are
//     next handed out, unless their page has gone back to the host meanwhile.
//   - A freed block is not used again at once. A small one waits for up to 256
//     more frees of its size through its handle, and for fewer if it is over 512
//     bytes. A large one waits until the heap frees another. The wait ends after a
//     few seconds, and whenever the heap empties its caches. A block in the
//     profile, or one freed just as its handle wakes or while the caches are full,
//     may not wait.
//
// It does not catch reads of freed blocks, overruns, or a stale pointer to a
// block that is live again. Two frees of one block at the same instant may both
// pass. Its records take a sixteenth of the pages' size, and count toward the footprint.
func WithHardening() Option {
	return func(o *options) { o.hardened = true }
}

// WithHugePages makes a heap on Linux ask for transparent huge pages as it grows.
// They suit a large heap that is written densely and read at random. One write
// makes a huge page's whole 2 MiB resident, so resident memory may pass the
// footprint by that much at the heap's end, and sparse writes save nothing.
func WithHugePages() Option {
	return func(o *options) { o.HugePages = true }
}

// WithoutHugePages forbids transparent huge pages, even on a host that gives them
// unasked. That is the default, but this option also overrides [WithHugePages].
func WithoutHugePages() Option {
	return func(o *options) { o.noHugePages = true }
}
