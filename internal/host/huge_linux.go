//go:build amd64 || arm64

package host

import (
	"bytes"
	"fmt"
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

var sysHugePageSize = sync.OnceValue(func() uintptr {
	// 1 means that the process has none. 3 still allows those that it asks for.
	if off, _ := unix.PrctlRetInt(unix.PR_GET_THP_DISABLE, 0, 0, 0, 0); off == 1 {
		return 0
	}
	return hugePageSizeIn("/sys/kernel/mm/transparent_hugepage")
})

// hugePageSizeIn reads the kernel's settings in dir. From Linux 6.8 each size
// has a setting of its own, which may inherit the general one.
func hugePageSizeIn(dir string) uintptr {
	size, _ := procNumber(dir+"/hpage_pmd_size", 0)
	for _, file := range []string{fmt.Sprintf("hugepages-%dkB/enabled", size>>10), "enabled"} {
		setting, err := os.ReadFile(dir + "/" + file)
		switch {
		case err != nil || bytes.Contains(setting, []byte("[inherit]")):
		case bytes.Contains(setting, []byte("[never]")):
			return 0
		default:
			return uintptr(size)
		}
	}
	return 0
}

func sysAvoidHugePages(p unsafe.Pointer, n uintptr) error {
	return unix.Madvise(bytesAt(p, n), unix.MADV_NOHUGEPAGE)
}

func sysPreferHugePages(p unsafe.Pointer, n uintptr) error {
	return unix.Madvise(bytesAt(p, n), unix.MADV_HUGEPAGE)
}

// sysSplitHugePage relies on MADV_COLD, which splits a huge page that it is
// given only a part of.
func sysSplitHugePage(p unsafe.Pointer, n uintptr) error {
	return unix.Madvise(bytesAt(p, n), unix.MADV_COLD)
}
