//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"errors"
	"fmt"
)

// The causes of failure, for [errors.Is]. The error that a call returns wraps
// one, and names the operation and the address.
var (
	// ErrClosed means that the memory, space or region is closed.
	ErrClosed = errors.New("closed")
	// ErrMisaligned means that an address or a length is not whole pages.
	ErrMisaligned = errors.New("misaligned")
	// ErrNonCanonical means that a range holds a non-canonical address.
	ErrNonCanonical = errors.New("non-canonical address")
	// ErrOutOfRange means that a size, an offset or a setting is beyond its limits.
	ErrOutOfRange = errors.New("out of range")
	// ErrMapped means that a page which must be vacant is mapped.
	ErrMapped = errors.New("already mapped")
	// ErrNotMapped means that a page which must be mapped is not.
	ErrNotMapped = errors.New("not mapped")
	// ErrInUse means that the pages belong to a region, or the frames to a
	// region or a page table.
	ErrInUse = errors.New("in use")
	// ErrOutOfFrames means that there is no frame for a table or for data.
	ErrOutOfFrames = errors.New("out of frames")
	// ErrNoMemory means that nothing can be read or written at a physical
	// address: it is beyond the end of memory, or a private region has
	// decommitted or write-protected it.
	ErrNoMemory = errors.New("no memory")
	// ErrBadTable means that an entry has a reserved bit set, or names a table
	// where there is no memory.
	ErrBadTable = errors.New("bad page table")
	// ErrTooManyMappings means that a change would bring the process near the
	// host's limit on mappings, at which the Go runtime dies.
	ErrTooManyMappings = errors.New("too many host mappings")
)

// opError names the operation and the address that err, which may be nil, is about.
func opError[A ~uint64 | ~uintptr](op string, at A, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("vmem: %s %#x: %w", op, uint64(at), err)
}

func errMappedTo(frame PhysAddr) error { return fmt.Errorf("%w to frame %#x", ErrMapped, frame) }
