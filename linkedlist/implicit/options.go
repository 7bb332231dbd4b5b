package implicit

import "github.com/heapwright/heapwright/linkedlist/fit"

// Option configures a [Heap].
type Option func(*Heap)

// WithFit sets the rule that picks a free block. The default is [fit.First].
func WithFit(rule fit.Rule) Option { return func(h *Heap) { h.walker.Fit = rule } }

// WithoutSplitting gives a request the whole of the free block that it finds,
// however much of that it wastes. Only a block of 4 GiB or more is still split.
func WithoutSplitting() Option { return func(h *Heap) { h.walker.NoSplitting = true } }

// WithDeferredMerging makes Free only mark its block, ready for another request
// of that size. When a search fails, one sweep merges all the free blocks.
func WithDeferredMerging() Option { return func(h *Heap) { h.walker.LateMerging = true } }
