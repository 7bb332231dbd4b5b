//go:build (darwin || freebsd || windows) && (amd64 || arm64)

package host

import (
	"errors"
	"unsafe"
)

// These hosts take no advice on huge pages. FreeBSD promotes full ranges by
// itself, and the large pages of Windows need a privilege and are locked.

func sysHugePageSize() uintptr { return 0 }

func sysAvoidHugePages(unsafe.Pointer, uintptr) error { return errors.ErrUnsupported }

func sysPreferHugePages(unsafe.Pointer, uintptr) error { return errors.ErrUnsupported }

func sysSplitHugePage(unsafe.Pointer, uintptr) error { return errors.ErrUnsupported }
