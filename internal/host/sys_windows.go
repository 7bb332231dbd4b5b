//go:build amd64 || arm64

package host

import (
	"math"
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

var protections = [...]uint32{
	NoAccess:  windows.PAGE_NOACCESS,
	ReadOnly:  windows.PAGE_READONLY,
	ReadWrite: windows.PAGE_READWRITE,
}

// pointer converts an address that Windows returned. It is outside the Go
// heap, so the collector had nothing to follow while it was an integer.
func pointer(addr uintptr) unsafe.Pointer { return *(*unsafe.Pointer)(unsafe.Pointer(&addr)) }

func sysReserve(n uintptr) (unsafe.Pointer, error) {
	addr, err := windows.VirtualAlloc(0, n, windows.MEM_RESERVE, windows.PAGE_NOACCESS)
	return pointer(addr), err
}

// sysCommit sets the protection itself, as VirtualAlloc does not promise to
// change that of a page that is committed already.
func sysCommit(p unsafe.Pointer, n uintptr) error {
	if err := commit(p, n, ReadWrite); err != nil {
		return err
	}
	return sysProtect(p, n, ReadWrite)
}

func commit(p unsafe.Pointer, n uintptr, a Access) error {
	_, err := windows.VirtualAlloc(uintptr(p), n, windows.MEM_COMMIT, protections[a])
	return err
}

func sysDecommit(p unsafe.Pointer, n uintptr) error {
	return windows.VirtualFree(uintptr(p), n, windows.MEM_DECOMMIT)
}

// sysDiscard decommits and commits again, since MEM_RESET and
// DiscardVirtualMemory leave the bytes undefined. If another process takes the
// last of the system's commit limit in between, it fails with the pages reserved.
func sysDiscard(p unsafe.Pointer, n uintptr, a Access) error {
	if err := sysDecommit(p, n); err != nil {
		return err
	}
	return commit(p, n, a)
}

func sysProtect(p unsafe.Pointer, n uintptr, a Access) error {
	var old uint32
	return windows.VirtualProtect(uintptr(p), n, protections[a], &old)
}

func sysRelease(p unsafe.Pointer, _ uintptr) error {
	return windows.VirtualFree(uintptr(p), 0, windows.MEM_RELEASE)
}

func sysMapImage(f *os.File, n uintptr) (unsafe.Pointer, error) {
	section, err := windows.CreateFileMapping(windows.Handle(f.Fd()), nil, windows.PAGE_WRITECOPY, 0, 0, nil)
	if err != nil {
		return nil, err
	}
	defer windows.CloseHandle(section) // the view holds its own reference
	addr, err := windows.MapViewOfFile(section, windows.FILE_MAP_COPY, 0, 0, n)
	return pointer(addr), err
}

func sysUnmapImage(p unsafe.Pointer, _ uintptr) error { return windows.UnmapViewOfFile(uintptr(p)) }

// sysAvoidHugePages has nothing to do: Windows uses large pages only on request.
func sysAvoidHugePages(unsafe.Pointer, uintptr) {}

func sysMappingLimit() int { return math.MaxInt }

func sysMappingCount() (int, bool) { return 0, false }

// Package windows has no wrappers for these two.
var (
	kernel32          = windows.NewLazySystemDLL("kernel32.dll")
	processMemoryInfo = kernel32.NewProc("K32GetProcessMemoryInfo")
	memoryStatus      = kernel32.NewProc("GlobalMemoryStatusEx")
)

func sysResident() (uint64, bool) {
	var counters struct { // PROCESS_MEMORY_COUNTERS
		_          [2]uint32
		_          uintptr
		workingSet uintptr
		_          [6]uintptr
	}
	ok, _, _ := processMemoryInfo.Call(uintptr(windows.CurrentProcess()), uintptr(unsafe.Pointer(&counters)), unsafe.Sizeof(counters))
	return uint64(counters.workingSet), ok != 0
}

func sysPhysicalMemory() (uint64, bool) {
	var status struct { // MEMORYSTATUSEX
		length, _ uint32
		totalPhys uint64
		_         [6]uint64
	}
	status.length = uint32(unsafe.Sizeof(status))
	ok, _, _ := memoryStatus.Call(uintptr(unsafe.Pointer(&status)))
	return status.totalPhys, ok != 0
}
