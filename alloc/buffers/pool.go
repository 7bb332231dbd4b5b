package buffers

import (
	"fmt"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
)

// Pool satisfies httputil.BufferPool with buffers of one size. It keeps none
// itself: the allocator does the reusing.
type Pool struct {
	adapter adapter
	size    int
}

// NewPool returns a pool of buffers of size bytes from a.
func NewPool(a alloc.Allocator, size int) (*Pool, error) {
	if a == nil {
		return nil, errNilAllocator
	}
	if size <= 0 {
		return nil, fmt.Errorf("buffers: a pool of buffers of %d bytes: %w", size, alloc.ErrInvalidLayout)
	}
	return &Pool{adapter{inner: a}, size}, nil
}

// Get returns a buffer with arbitrary contents. It returns nil if the allocator
// refuses or the pool is closed, and httputil.ReverseProxy then makes its own.
func (p *Pool) Get() []byte {
	b, _ := p.adapter.use(p.size, func(a alloc.Allocator) (unsafe.Pointer, error) {
		return a.Alloc(layout(p.size))
	})
	return b
}

// Put frees b, which came from Get and may have been shortened to b[:n]. A nil
// b does nothing.
func (p *Pool) Put(b []byte) { p.adapter.free(b) }

// Close waits for calls in progress and detaches p from its allocator. Put then
// does nothing. Close frees no buffer, and returns nil. Close the allocator only
// once no buffer is in use.
func (p *Pool) Close() error { return p.adapter.close() }
