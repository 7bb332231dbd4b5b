package frozen

import (
	"fmt"
	"math"
	"math/bits"
)

// A reference is one to three words: an address, then a length unless it is a
// Ptr, then a capacity if it is a Slice.
const (
	lenOffset = wordSize
	capOffset = 2 * wordSize
)

// reference is what a slot holds. A Ptr counts as a slice of one value.
type reference struct {
	*slot
	at, target addr
	len, cap   uintptr
}

// load reads the slot of the value at owner.
func (s *slot) load(owner addr) reference {
	at := owner.plus(s.offset)
	r := reference{slot: s, at: at, target: addr(*at.word())}
	switch s.size {
	case lenOffset:
		r.len = min(uintptr(r.target), 1)
		r.cap = r.len
	case capOffset:
		r.len = *at.plus(lenOffset).word()
		r.cap = r.len
	default:
		r.len = *at.plus(lenOffset).word()
		r.cap = *at.plus(capOffset).word()
	}
	return r
}

// store writes, at the address given, a reference like r that refers to target
// and has no spare capacity.
func (r reference) store(at, target addr) {
	*at.word() = uintptr(target)
	for offset := lenOffset; offset < r.size; offset += wordSize {
		*at.plus(offset).word() = r.len
	}
}

// extent returns the number of bytes that r refers to.
func (r reference) extent() uintptr { return r.len * r.elem.size }

// isWellFormed reports whether package alloc could have made r.
func (r reference) isWellFormed() bool {
	overflow, extent := bits.Mul(uint(r.len), uint(r.elem.size))
	return r.len <= r.cap && r.cap <= math.MaxInt &&
		(r.target == 0) == (r.cap == 0) &&
		uintptr(r.target)&(r.elem.align-1) == 0 &&
		overflow == 0 && extent <= math.MaxUint-uint(r.target)
}

// fault returns an error that says what is wrong with r.
func (r reference) fault(what string) error {
	if r.kind == kindPtr {
		return fmt.Errorf("%s %s: address %#x", r.name, what, r.target)
	}
	return fmt.Errorf("%s %s: address %#x, length %d, capacity %d", r.name, what, r.target, int(r.len), int(r.cap))
}
