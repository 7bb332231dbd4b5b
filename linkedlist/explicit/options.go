package explicit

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
func WithFit(f Fit) Option { return func(h *Heap) { h.list.fit = boundary.Fit(f) } }

// WithAddressOrder keeps the list sorted by address. By default a free block
// goes to the front, last in, first out, which is faster and fragments more.
func WithAddressOrder() Option { return func(h *Heap) { h.list.sorted = true } }
