//go:build amd64 || arm64

package host

import (
	"errors"
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

const fileName = "heapwright"

// fallbackDirs lists where to put a file if there is no memfd, memory first.
var fallbackDirs = func() []string { return []string{"/dev/shm", os.TempDir()} }

func sysCreateFile() (*os.File, error) {
	f, err := createMemfd()
	if err == nil {
		return f, nil
	}
	err = fmt.Errorf("memfd_create: %w", err)
	for _, dir := range fallbackDirs() {
		f, dirErr := createUnlinked(dir)
		if dirErr == nil {
			return f, nil
		}
		err = fmt.Errorf("%w; %w", err, dirErr)
	}
	return nil, err
}

func createMemfd() (*os.File, error) {
	if refusal := seam.memfdErr.Load(); refusal != nil {
		return nil, *refusal
	}
	fd, err := unix.MemfdCreate(fileName, unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), fileName), nil
}

// createUnlinked returns a file in dir that has lost its name. It refuses a
// file system that cannot punch holes, where freed pages would keep their bytes.
func createUnlinked(dir string) (*os.File, error) {
	f, err := os.CreateTemp(dir, fileName)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(os.Remove(f.Name()), sysPunch(f, 0, realPageSize())); err != nil {
		return nil, errors.Join(fmt.Errorf("a file in %s: %w", dir, err), f.Close())
	}
	return f, nil
}

func sysPunch(f *os.File, off, n uintptr) error {
	for {
		err := unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, int64(off), int64(n))
		if err != unix.EINTR {
			return err
		}
	}
}

func sysAllocated(f *os.File) (uint64, error) {
	const blockSize = 512 // the unit of st_blocks on every file system
	var stat unix.Stat_t
	err := unix.Fstat(int(f.Fd()), &stat)
	return uint64(stat.Blocks) * blockSize, err
}

func sysMapFile(p unsafe.Pointer, n uintptr, f *os.File, off uintptr, a Access) error {
	_, err := unix.MmapPtr(int(f.Fd()), int64(off), p, n, protections[a], unix.MAP_SHARED|unix.MAP_FIXED)
	return err
}

// sysMoveEntries needs Linux 5.13, and a source that is one mapping.
//
// It must never leave a hole in the reservation, as any thread's mmap could
// take it. MREMAP_DONTUNMAP keeps the source mapped. MREMAP_FIXED unmaps the
// target before it looks at the source, so the step that may be refused goes
// first, to an address that the kernel knows to be free.
func sysMoveEntries(to, from unsafe.Pointer, n uintptr) error {
	via, err := unix.MremapPtr(from, n, hintLike(from, n), n, unix.MREMAP_MAYMOVE|unix.MREMAP_DONTUNMAP)
	if err != nil {
		return err
	}
	if _, err := unix.MremapPtr(via, n, to, n, unix.MREMAP_MAYMOVE|unix.MREMAP_FIXED); err != nil {
		return errors.Join(err, unix.MunmapPtr(via, n))
	}
	return nil
}

// hintLike suggests a free address for n bytes that lies in its page table as p
// does in its own, so that the kernel can move whole tables. It may return nil.
func hintLike(p unsafe.Pointer, n uintptr) unsafe.Pointer {
	page := realPageSize()
	tableSpan := page / 8 * page
	if n < tableSpan {
		return nil
	}
	free, err := sysReserve(n + tableSpan)
	if err != nil || sysRelease(free, n+tableSpan) != nil {
		return nil
	}
	return unsafe.Add(free, (uintptr(p)-uintptr(free))%tableSpan)
}
