//go:build (darwin || freebsd) && (amd64 || arm64)

package host

import (
	"math"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mapNoReserve is not needed: by default these hosts set no swap aside.
const mapNoReserve = 0

// sysDiscard replaces the pages. On these hosts MADV_DONTNEED keeps their
// bytes, and MADV_FREE may.
func sysDiscard(p unsafe.Pointer, n uintptr, a Access) error { return replace(p, n, a) }

// sysAvoidHugePages has no such advice to give.
func sysAvoidHugePages(unsafe.Pointer, uintptr) {}

func sysMappingLimit() int { return math.MaxInt }

func sysMappingCount() (int, bool) { return 0, false }

// sysResident cannot tell: getrusage reports only the peak.
func sysResident() (uint64, bool) { return 0, false }

func sysPhysicalMemory() (uint64, bool) {
	name := "hw.physmem"
	if runtime.GOOS == "darwin" {
		name = "hw.memsize" // its hw.physmem has 32 bits
	}
	n, err := unix.SysctlUint64(name)
	return n, err == nil
}
