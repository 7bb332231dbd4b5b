//go:build (darwin || freebsd || windows) && (amd64 || arm64)

package host

import (
	"errors"
	"os"
	"unsafe"
)

// These hosts have no shared file. Since none can be created, nothing reaches
// the functions after the first.

func sysCreateFile() (*os.File, error) { return nil, errors.ErrUnsupported }

func sysPunch(*os.File, uintptr, uintptr) error { return errors.ErrUnsupported }

func sysAllocated(*os.File) (uint64, error) { return 0, errors.ErrUnsupported }

func sysMapFile(unsafe.Pointer, uintptr, *os.File, uintptr, Access) error {
	return errors.ErrUnsupported
}

func sysMoveEntries(_, _ unsafe.Pointer, _ uintptr) error { return errors.ErrUnsupported }
