package stack

import "fmt"

// Check walks the headers from the top down and validates them and the counts.
// A write past the end of a block shows here if it hit the next header.
func (s *Stack) Check() error {
	height, live, buried := s.height, 0, 0
	for block := s.last; block != none; {
		// Heights fall at every step, so a loop of links fails here too.
		if !s.isSound(block, height) {
			return fmt.Errorf("%s: the header of the block at offset %d is corrupt", design, block)
		}
		h := s.header(block)
		if h.isFreed() {
			buried++
		} else {
			live++
		}
		block, height = h.previous(), h.below
	}
	if height != 0 || live != s.live.Blocks || buried != s.buried {
		return fmt.Errorf("%s: the headers lead through %d live and %d freed blocks to height %d, not through %d and %d to 0",
			design, live, buried, height, s.live.Blocks, s.buried)
	}
	if err := s.live.Check(s.height); err != nil {
		return fmt.Errorf("%s: %w", design, err)
	}
	return nil
}
