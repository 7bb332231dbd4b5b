//go:build amd64 || arm64

package host

import (
	"bytes"
	"io"
	"os"
	"strconv"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mapNoReserve lets a sparse memory or image be larger than the machine's own.
// Under strict overcommit the kernel ignores it, and charges each commit.
const mapNoReserve = unix.MAP_NORESERVE

// sysDiscard does not use MADV_FREE, under which pages stay resident, and may
// keep their bytes, until memory is short.
func sysDiscard(p unsafe.Pointer, n uintptr, _ Access) error {
	return unix.Madvise(bytesAt(p, n), unix.MADV_DONTNEED)
}

func sysAvoidHugePages(p unsafe.Pointer, n uintptr) {
	// A kernel with no huge pages refuses the advice, and does not need it.
	_ = unix.Madvise(bytesAt(p, n), unix.MADV_NOHUGEPAGE)
}

var sysMappingLimit = sync.OnceValue(func() int {
	const kernelDefault = 65530
	if limit, ok := procNumber("/proc/sys/vm/max_map_count", 0); ok {
		return int(limit)
	}
	return kernelDefault
})

// sysMappingCount reads in pieces: near the limit the list is megabytes long,
// and growing the Go heap for it would take more mappings.
func sysMappingCount() (int, bool) {
	f, err := os.Open("/proc/self/maps")
	if err != nil {
		return 0, false
	}
	defer f.Close()
	var piece [4096]byte
	for lines := 0; ; {
		n, err := f.Read(piece[:])
		lines += bytes.Count(piece[:n], []byte{'\n'})
		if err != nil {
			return lines, err == io.EOF
		}
	}
}

func sysResident() (uint64, bool) {
	pages, ok := procNumber("/proc/self/statm", 1)
	return pages * uint64(realPageSize()), ok
}

func sysPhysicalMemory() (uint64, bool) {
	var info unix.Sysinfo_t
	err := unix.Sysinfo(&info)
	return info.Totalram * uint64(info.Unit), err == nil
}

// procNumber returns a field of a file that holds numbers between spaces.
func procNumber(path string, field int) (uint64, bool) {
	text, err := os.ReadFile(path)
	fields := bytes.Fields(text)
	if err != nil || field >= len(fields) {
		return 0, false
	}
	n, err := strconv.ParseUint(string(fields[field]), 10, 64)
	return n, err == nil
}
