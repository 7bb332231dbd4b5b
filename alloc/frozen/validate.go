package frozen

import "fmt"

// validator is the visitor that checks a file from elsewhere.
//
// Such a file may show one word as several types, which is harmless as long as
// it is valid as each. But relocation, Save and Thaw change addresses. So the
// bitmap must mark every address, and no word that is a length or holds a bool.
type validator struct{ *image }

// isMarked reports whether the bitmap calls the word at a, in the data, an address.
func (v validator) isMarked(a addr) bool {
	i := uintptr(a-v.at(v.DataStart)) / wordSize
	return v.bitmap[i/8]>>(i%8)&1 != 0
}

func (v validator) values(s *shape, at addr, n uintptr) error {
	for _, offset := range s.bools {
		for i := range n {
			if b := at.plus(i*s.size + offset); *pointerTo[byte](b) > 1 || v.isMarked(b) {
				return fmt.Errorf("the bool at offset %d is neither true nor false", b-v.start)
			}
		}
	}
	return nil
}

func (v validator) reference(r reference) error {
	isNil := r.target == 0
	switch {
	case r.cap != r.len:
		return r.fault("has spare capacity")
	case !isNil && !v.holds(uint64(r.target-v.start), uint64(r.extent())):
		return r.fault("leaves the file's data")
	}
	for offset := uintptr(0); offset < r.size; offset += wordSize {
		if isAddress := offset == 0 && !isNil; v.isMarked(r.at.plus(offset)) != isAddress {
			return r.fault("disagrees with the file's bitmap")
		}
	}
	return nil
}
