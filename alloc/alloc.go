package alloc

import (
	"errors"
	"unsafe"
)

// Layout describes a block: how many bytes it has and where it may start.
type Layout struct {
	Size  uintptr
	Align uintptr // a power of two; 0 means 8
}

// Allocator hands out blocks of memory that the garbage collector does not
// manage. The package's documentation states the full contract.
type Allocator interface {
	// Alloc returns a block with layout l and arbitrary contents.
	// Size 0 gives nil, nil.
	Alloc(l Layout) (unsafe.Pointer, error)

	// Realloc changes the size of the block p, whose current layout is l, and
	// returns its address, which may be new. It keeps the alignment and the
	// first min(l.Size, size) bytes. After an error p is live and unchanged.
	// A nil p allocates, and size 0 frees and gives nil, nil.
	Realloc(p unsafe.Pointer, l Layout, size uintptr) (unsafe.Pointer, error)

	// Free releases the block p, whose current layout is l. A nil p does nothing.
	Free(p unsafe.Pointer, l Layout)

	// Stats reports how much memory the allocator is using.
	Stats() Stats
}

// Stats is an allocator's use of memory at one moment. It may gain fields.
type Stats struct {
	Blocks    int     // live blocks
	InUse     uintptr // their bytes, with rounding and headers
	Footprint uintptr // bytes taken into use and not given back, metadata included
}

// Errors from this module's allocators wrap one of these; test with [errors.Is].
var (
	// ErrOutOfMemory means that a request does not fit. The error also wraps
	// the source's error, if there was one.
	ErrOutOfMemory = errors.New("out of memory")

	// ErrInvalidLayout means that an alignment is no power of two, or that the
	// design never serves such a layout.
	ErrInvalidLayout = errors.New("invalid layout")

	// ErrGoPointers means that a type holds Go pointers, which the garbage
	// collector could not see in managed memory.
	ErrGoPointers = errors.New("type holds Go pointers")
)

// AlignUp rounds n up to a multiple of align, which must be a power of two.
// If no such multiple fits in a uintptr, the result is 0.
func AlignUp(n, align uintptr) uintptr {
	return (n + align - 1) &^ (align - 1)
}
