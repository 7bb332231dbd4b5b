package boundary

import "fmt"

// Fit is a rule for choosing among the free blocks that a search meets. The
// public packages declare their own types with the same values.
type Fit int

// The rules.
const (
	FirstFit Fit = iota
	NextFit
	BestFit
)

// Check returns an error if f is none of the rules.
func (f *Fit) Check() error {
	if *f < FirstFit || *f > BestFit {
		return fmt.Errorf("unknown fit %d", *f)
	}
	return nil
}

// Search is one request's look through the free blocks.
type Search struct {
	Fit         Fit
	Size, Align uintptr
	Found       Block // the choice so far, or None
}

// Offer shows s the free block b, and reports whether the search is over.
func (h *Heap) Offer(s *Search, b Block) bool {
	if !h.Fits(b, s.Size, s.Align) {
		return false
	}
	if s.Found == None || h.Size(b) < h.Size(s.Found) {
		s.Found = b
	}
	return s.Fit != BestFit || h.Size(b) == s.Size
}
