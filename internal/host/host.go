//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

// Package host makes the module's system calls. No other package does.
//
// A [Reservation] is a range of the process's addresses. Each of its pages is
// in one of three states:
//
//	               Commit                      MapFile
//	┌───────────┐ ◄──────── ┌──────────┐ ────────► ┌────────┐
//	│ committed │           │ reserved │           │ shared │
//	└───────────┘ ────────► └──────────┘ ◄──────── └────────┘
//	              Decommit                 Decommit
//
// A reserved page costs no memory, and any access to it faults. A committed
// page is private memory, which the host supplies at the first touch. A shared
// page shows a page of a [SharedFile]. Committed and shared pages have an
// [Access].
//
// Offsets and lengths are multiples of [PageSize], and length 0 does nothing.
// Calls on different pages may run at once; Release and Close must run alone.
//
// Every call passes through a seam where tests can count it or make it fail:
// see [Calls] and [FailNth].
package host

import (
	"errors"
	"fmt"
	"os"
)

// Access is what a page allows. No page is ever executable.
type Access uint8

// A page keeps its bytes under each of these.
const (
	NoAccess Access = iota
	ReadOnly
	ReadWrite
)

// maxSize is more than any host can map, and low enough that adding two sizes
// cannot overflow.
const maxSize = 1 << 60

var (
	errTooLarge = errors.New("larger than any address space")
)

// PageSize returns the unit in which the host maps and protects memory.
func PageSize() uintptr {
	return max(uintptr(os.Getpagesize()), seam.pageSize.Load())
}

// checkRange reports why the n bytes at off are not whole pages below limit.
func checkRange(off, n, limit uintptr) error {
	if page := PageSize(); (off|n)&(page-1) != 0 {
		return fmt.Errorf("not a multiple of the host's page size, %d", page)
	}
	if off > limit || n > limit-off {
		return fmt.Errorf("beyond the end, %#x", limit)
	}
	return nil
}

// onRange makes one call on the n bytes at off of something limit bytes long.
func onRange(c Call, off, n, limit uintptr, call func() error) error {
	err := checkRange(off, n, limit)
	if err == nil && n > 0 {
		err = c.run(call)
	}
	if err != nil {
		return fmt.Errorf("host: %v %d bytes at offset %#x: %w", c, n, off, err)
	}
	return nil
}
