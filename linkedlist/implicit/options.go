package implicit

import "github.com/heapwright/heapwright/internal/boundary"

// Fit is the rule that picks among the free blocks that are big enough.
type Fit int

const (
	// FirstFit takes the first one. It is the default.
	FirstFit = Fit(boundary.FirstFit)
	// NextFit takes the first one from where the last search ended, wrapping
	// around. It searches less, and fragments more.
	NextFit = Fit(boundary.NextFit)
	// BestFit takes the smallest one. It fragments least, and searches most.
	BestFit = Fit(boundary.BestFit)
)

// Option configures a [Heap].
type Option func(*Heap)

// WithFit sets the rule that picks a free block.
func WithFit(f Fit) Option { return func(h *Heap) { h.walker.fit = boundary.Fit(f) } }

// WithoutSplitting gives a request the whole of the free block that it finds,
// however much of that it wastes. Only a block of 4 GiB or more is still split.
func WithoutSplitting() Option { return func(h *Heap) { h.walker.NoSplitting = true } }

// WithDeferredMerging makes Free only mark its block, ready for another request
// of that size. When a search fails, one sweep merges all the free blocks.
func WithDeferredMerging() Option { return func(h *Heap) { h.walker.LateMerging = true } }
