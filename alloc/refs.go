package alloc

import (
	"fmt"
	"reflect"
	"strings"
	"unsafe"

	"github.com/heapwright/heapwright/internal/goheap"
)

// Ptr is a *T that can be stored in managed memory. Its zero value is nil, and
// two are equal if they point to the same place.
//
// Like [Slice] and [String] it is an integer to the garbage collector, so it
// keeps nothing alive: it must refer to managed memory, never to a Go variable.
//
// Package encoding/json writes a Ptr or a Slice as {} and does not follow it, as
// it could not notice a cycle. To write the values, marshal the result of Get.
type Ptr[T any] struct {
	_       [0]*T // forbids conversion to a Ptr of another type
	address uintptr
}

// PtrTo returns a reference to *p, which must lie in managed memory, or nil.
// A build with the tag heapwright_check panics if it does not.
func PtrTo[T any](p *T) Ptr[T] {
	if goheap.Checking {
		mustBeManaged("PtrTo", p)
	}
	return Ptr[T]{address: uintptr(unsafe.Pointer(p))}
}

func mustBeManaged[T any](function string, p *T) {
	if unsafe.Sizeof(*p) != 0 && goheap.IsStray(unsafe.Pointer(p)) {
		panic(fmt.Sprintf("alloc: %s of Go memory: the %v at %p is not from an allocator, so the collector may free it; "+
			"make it with alloc.New, MakeSlice or Append", function, reflect.TypeFor[T](), p))
	}
}

// Get returns the pointer that p was made from.
func (p Ptr[T]) Get() *T {
	// This reinterprets the word, where a conversion would count as arithmetic:
	// checkptr forbids that when the result lies in a Buffer on the Go heap.
	return *(**T)(unsafe.Pointer(&p.address))
}

// IsNil reports whether p points to nothing.
func (p Ptr[T]) IsNil() bool { return p.address == 0 }

// Slice is a []T that can be stored in managed memory. Its zero value is nil.
// In JSON it is {}, as a [Ptr] is.
type Slice[T any] struct {
	data     Ptr[T]
	len, cap int
}

// SliceOf returns a reference to s, which must lie in managed memory or have
// no capacity. A build with the tag heapwright_check panics otherwise.
func SliceOf[T any](s []T) Slice[T] {
	if goheap.Checking {
		mustBeManaged("SliceOf", (*T)(blockOf(s)))
	}
	return Slice[T]{Ptr[T]{address: uintptr(blockOf(s))}, len(s), cap(s)}
}

// Get returns the slice that s was made from, or nil if that had no capacity.
// It can be passed to [Append] and [FreeSlice].
func (s Slice[T]) Get() []T { return unsafe.Slice(s.data.Get(), s.cap)[:s.len] }

// Len returns the number of elements.
func (s Slice[T]) Len() int { return s.len }

// Append appends values to *s, which has no capacity or came from a. As with the
// function [Append], the elements may move, which makes pointers to them invalid.
// So *s itself must not lie among them. After an error *s is unchanged.
func (s *Slice[T]) Append(a Allocator, values ...T) error {
	grown, err := Append(a, s.Get(), values...)
	if err != nil {
		return err
	}
	*s = SliceOf(grown)
	return nil
}

// String is a string in managed memory, and can be stored there. Its zero
// value is empty. To compare the text of two, compare their views.
type String struct {
	_    [0]func() // forbids ==, which would compare addresses
	data Ptr[byte]
	len  int
}

// CloneString copies s into memory from a. Release it with [FreeString].
func CloneString(a Allocator, s string) (String, error) {
	return StringFromBytes(a, unsafe.Slice(unsafe.StringData(s), len(s)))
}

// StringFromBytes copies text into memory from a. Unlike CloneString of
// string(text), it allocates nothing on the Go heap. Release it with [FreeString].
func StringFromBytes(a Allocator, text []byte) (String, error) {
	b, err := CloneSlice(a, text)
	return String{data: Ptr[byte]{address: uintptr(blockOf(b))}, len: len(b)}, err
}

// FreeString frees a string that came from a. An empty one does nothing.
func FreeString(a Allocator, s String) { FreeSlice(a, unsafe.Slice(s.data.Get(), s.len)) }

// String returns a copy of the text on the Go heap, which may outlive s.
func (s String) String() string { return strings.Clone(s.View()) }

// View returns the text without copying it. The result, and any part of it,
// must not be used once s is freed: do not keep it, as a map key for instance.
func (s String) View() string { return unsafe.String(s.data.Get(), s.len) }

// Len returns the number of bytes.
func (s String) Len() int { return s.len }

// MarshalText returns a copy of the text, and never fails. With it, encoding/json,
// encoding/xml and log/slog write a String as they write a string. Nothing can be
// decoded into a String, since that would need an allocator.
func (s String) MarshalText() ([]byte, error) {
	// The compiler may turn []byte(s.View()) into no copy, as Go's strings are never freed.
	return append([]byte(nil), s.View()...), nil
}
