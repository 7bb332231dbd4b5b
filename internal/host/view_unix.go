//go:build (linux || darwin || freebsd) && (amd64 || arm64)

package host

import (
	"errors"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// sysMapAt passes the address as a hint, since MAP_FIXED would replace whatever
// lies there. The kernel takes a hint whose range is free.
func sysMapAt(f *os.File, n, address uintptr) (unsafe.Pointer, error) {
	p, err := unix.MmapPtr(int(f.Fd()), 0, unsafe.Add(nil, address), n, unix.PROT_READ, unix.MAP_SHARED)
	if err == nil && uintptr(p) != address {
		return nil, errors.Join(errors.New("the address is not free"), sysUnmapImage(p, n))
	}
	return p, err
}
