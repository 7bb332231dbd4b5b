package fixedblock

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
)

// Option configures a [Heap].
type Option func(*config)

type config struct {
	classes     []alloc.Layout
	fallback    alloc.Allocator
	hasFallback bool
	chunkSize   uintptr
	prefill     int
	maxListed   int
	splitting   bool
}

const (
	defaultChunkSize = 4 << 10
	unlimited        = math.MaxInt
)

// WithClasses replaces the default classes, with any layouts in any order. An
// alignment below 8 counts as 8, and a size is rounded up to its alignment. A
// request goes to the smallest class that has both its size and its alignment.
func WithClasses(classes ...alloc.Layout) Option {
	classes = slices.Clone(classes)
	return func(c *config) { c.classes = classes }
}

// WithFallback takes chunks and large blocks from a, which others may use too.
// [New] then ignores its source, which may be nil.
func WithFallback(a alloc.Allocator) Option {
	return func(c *config) { c.fallback, c.hasFallback = a, true }
}

// WithChunkSize makes an empty list take a batch of as many blocks as fit in size
// bytes, and at least one. The default is 4 KiB. Over a fallback that deals in
// pages, make it a multiple of the page size.
func WithChunkSize(size uintptr) Option { return func(c *config) { c.chunkSize = size } }

// WithPrefill starts every list with at least n blocks, so that the first
// allocations need no refill. [New] fails if they do not fit.
func WithPrefill(n int) Option { return func(c *config) { c.prefill = n } }

// WithMaxListLength keeps at most n blocks in a list; Free gives any more
// straight back to the fallback. To make that possible, each block is a separate
// allocation of the fallback, and pays for its header or rounding.
//
// The pieces of a split block cannot go back singly, and are always listed.
func WithMaxListLength(n int) Option { return func(c *config) { c.maxListed = n } }

// WithSplitting lets an empty list cut up a listed block of a larger class
// before it turns to the fallback, if that block divides evenly. The pieces
// merge again only by going back to the fallback.
func WithSplitting() Option { return func(c *config) { c.splitting = true } }

func newConfig(opts []Option) (config, error) {
	c := config{chunkSize: defaultChunkSize, maxListed: unlimited}
	for size := uintptr(8); size <= 2048; size *= 2 {
		c.classes = append(c.classes, alloc.Layout{Size: size, Align: size})
	}
	err := contract.Configure(&c, opts)
	switch {
	case err != nil:
	case len(c.classes) == 0:
		err = errors.New("there are no classes")
	case c.hasFallback && contract.IsNil(c.fallback):
		err = errors.New("the fallback is nil")
	case c.chunkSize == 0:
		err = errors.New("the chunk size is 0")
	case c.maxListed < 1:
		err = fmt.Errorf("the maximum list length is %d, which is below 1", c.maxListed)
	case c.prefill < 0 || c.prefill > c.maxListed:
		err = fmt.Errorf("a list cannot be prefilled with %d blocks", c.prefill)
	}
	return c, err
}
