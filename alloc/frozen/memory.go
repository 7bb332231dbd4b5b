package frozen

import (
	"unsafe"

	"github.com/heapwright/heapwright/internal/arena"
)

// wordSize is the size of an address, and of a length.
const wordSize = unsafe.Sizeof(uintptr(0))

// addr is an address in the data that is saved, thawed or checked.
type addr uintptr

func addrOf[T any](p *T) addr { return addr(unsafe.Pointer(p)) }

func pointerTo[T any](a addr) *T { return (*T)(arena.Addr(a).Pointer()) }

func (a addr) plus(n uintptr) addr { return a + addr(n) }

// word returns the word at a, which must be aligned.
func (a addr) word() *uintptr { return pointerTo[uintptr](a) }

func (a addr) bytes(n uintptr) []byte { return unsafe.Slice(pointerTo[byte](a), n) }

// bytesOf returns the memory of values.
func bytesOf[T uintptr | uint64](values []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*int(unsafe.Sizeof(T(0))))
}

// stableAddr is addrOf for a caller's root, which may be a Go variable. It makes
// the variable escape to the heap, since a stack moves when it grows. The caller
// must keep p alive.
func stableAddr[T any](p *T) addr {
	if escape.never {
		escape.sink = unsafe.Pointer(p)
	}
	return addrOf(p)
}

var escape struct {
	never bool
	sink  unsafe.Pointer
}
