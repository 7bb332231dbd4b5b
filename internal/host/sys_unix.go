//go:build (linux || darwin || freebsd) && (amd64 || arm64)

package host

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

const anonymous = unix.MAP_PRIVATE | unix.MAP_ANON | mapNoReserve

var protections = [...]int{
	NoAccess:  unix.PROT_NONE,
	ReadOnly:  unix.PROT_READ,
	ReadWrite: unix.PROT_READ | unix.PROT_WRITE,
}

func bytesAt(p unsafe.Pointer, n uintptr) []byte { return unsafe.Slice((*byte)(p), n) }

func sysReserve(n uintptr) (unsafe.Pointer, error) {
	return unix.MmapPtr(-1, 0, nil, n, unix.PROT_NONE, anonymous)
}

func sysCommit(p unsafe.Pointer, n uintptr) error { return sysProtect(p, n, ReadWrite) }

func sysDecommit(p unsafe.Pointer, n uintptr) error { return replace(p, n, NoAccess) }

// replace puts fresh zero pages in the place of a range. It is one step, so no
// other thread can take the addresses in between, as it could after munmap.
func replace(p unsafe.Pointer, n uintptr, a Access) error {
	_, err := unix.MmapPtr(-1, 0, p, n, protections[a], anonymous|unix.MAP_FIXED)
	return err
}

func sysProtect(p unsafe.Pointer, n uintptr, a Access) error {
	return unix.Mprotect(bytesAt(p, n), protections[a])
}

func sysRelease(p unsafe.Pointer, n uintptr) error { return unix.MunmapPtr(p, n) }

func sysMapImage(f *os.File, n uintptr) (unsafe.Pointer, error) {
	return unix.MmapPtr(int(f.Fd()), 0, nil, n, protections[ReadWrite], unix.MAP_PRIVATE|mapNoReserve)
}

func sysUnmapImage(p unsafe.Pointer, n uintptr) error { return unix.MunmapPtr(p, n) }
