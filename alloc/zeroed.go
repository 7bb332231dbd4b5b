package alloc

import "unsafe"

// Zeroed allocates a block whose bytes are all zero.
//
// An allocator that knows which of its memory is zero already can have a method
//
//	AllocZeroed(l Layout) (unsafe.Pointer, error)
//
// which Zeroed then calls in place of Alloc.
func Zeroed(a Allocator, l Layout) (unsafe.Pointer, error) {
	if z, ok := a.(zeroer); ok {
		return z.AllocZeroed(l)
	}
	return allocAndClear(a, l)
}

func allocAndClear(a Allocator, l Layout) (unsafe.Pointer, error) {
	p, err := a.Alloc(l)
	if p != nil {
		clear(unsafe.Slice((*byte)(p), l.Size))
	}
	return p, err
}

type zeroer interface {
	AllocZeroed(l Layout) (unsafe.Pointer, error)
}
