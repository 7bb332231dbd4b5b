package explicit

import "github.com/heapwright/heapwright/linkedlist/fit"

// Option configures a [Heap].
type Option func(*Heap)

// WithFit sets the rule that picks a free block. The default is [fit.First].
func WithFit(rule fit.Rule) Option { return func(h *Heap) { h.list.Fit = rule } }

// WithAddressOrder keeps the list sorted by address. By default a free block
// goes to the front, last in, first out, which is faster and fragments more.
func WithAddressOrder() Option { return func(h *Heap) { h.list.sorted = true } }
