package offheap

import "github.com/heapwright/heapwright/offheap/internal/pages"

// Option configures a [Heap].
type Option func(*options)

type options pages.Config

// WithLimit caps the heap's footprint at the given number of bytes. A request
// that would pass it first makes the heap take back all cached free memory, as
// [Heap.Trim] does, and then fails with alloc.ErrOutOfMemory; the heap works
// on. [New] refuses a limit too small for any block: under 64 KiB on most hosts.
//
// A span counts in full while any of its blocks is live, and spans take up to
// 120 KiB, so a heap that serves many sizes needs a limit of some megabytes.
// The heap reserves at most 16 times the limit in addresses, or 4 MiB if that
// is more, which bounds the number of blocks with a very large alignment.
func WithLimit(bytes uintptr) Option {
	return func(o *options) { o.Limit = bytes }
}

// WithRetain makes the heap keep at most the given number of bytes of free
// pages for reuse, in place of the amount that it would choose. With 0, every
// page goes back to the host as soon as it is free, at the cost of a system call.
func WithRetain(bytes uintptr) Option {
	return func(o *options) { o.Retain, o.Adaptive = bytes, false }
}
