package alloc

import "unsafe"

// smallValue is the size up to which clearing a value in line costs less than
// asking the allocator whether it has memory that is zero already.
const smallValue = 256

// New allocates a zeroed T from a. Release it with [Delete].
//
// A T that holds Go pointers at any depth gives an error that matches
// [ErrGoPointers] and names the field. A T of size zero takes no memory.
func New[T any](a Allocator) (*T, error) {
	return inlined(func() (*T, error) {
		if !idOf[T]().known() {
			if err := checkType[T](); err != nil {
				return nil, err
			}
		}
		// The layout is a constant to the compiler, which keeps one of these cases.
		switch l := layoutOf[T](1); {
		case l.Size == 0:
			return new(T), nil
		case l.Size > smallValue:
			p, err := Zeroed(a, l)
			return (*T)(p), err
		default:
			p, err := a.Alloc(l)
			if err != nil {
				return nil, err
			}
			clear(unsafe.Slice((*byte)(p), l.Size))
			return (*T)(p), nil
		}
	})
}

// inlined calls body. The compiler inlines a function literal that is called
// once at ten times the usual size, so New is copied into its caller, where the
// allocator's type is often known and its methods can be called directly.
func inlined[T any](body func() (*T, error)) (*T, error) { return body() }

// Delete frees a value that [New] allocated from a. A nil p does nothing.
// Whatever the value refers to is not freed.
func Delete[T any](a Allocator, p *T) {
	if unsafe.Sizeof(*p) != 0 {
		a.Free(unsafe.Pointer(p), Layout{unsafe.Sizeof(*p), unsafe.Alignof(*p)})
	}
}

// layoutOf returns the layout of n values of type T. The size must not overflow.
func layoutOf[T any](n int) Layout {
	var p *T
	return Layout{uintptr(n) * unsafe.Sizeof(*p), unsafe.Alignof(*p)}
}
