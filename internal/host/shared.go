//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package host

import (
	"errors"
	"fmt"
	"os"
)

// SharedFile is memory that can appear at several addresses: a file with no
// name, which no subprocess inherits. It reads as zero at first, and a page of
// it takes memory only once it is touched.
type SharedFile struct {
	file *os.File
	len  uintptr // 0 once closed
}

// NewSharedFile returns a shared file of size bytes. On hosts other than Linux
// the error matches [errors.ErrUnsupported].
func NewSharedFile(size uintptr) (*SharedFile, error) {
	f := &SharedFile{len: size}
	if err := f.create(); err != nil {
		return nil, fmt.Errorf("host: create a shared file of %d bytes: %w", size, err)
	}
	seam.files.Add(1)
	return f, nil
}

func (f *SharedFile) create() error {
	switch {
	case f.len == 0:
		return errors.New("the size is 0")
	case f.len > maxSize:
		return errTooLarge
	}
	if err := checkRange(0, f.len, maxSize); err != nil {
		return err
	}
	err := CallCreateFile.run(func() (err error) {
		f.file, err = sysCreateFile()
		return err
	})
	if err != nil {
		return err
	}
	if err := CallSizeFile.run(func() error { return f.file.Truncate(int64(f.len)) }); err != nil {
		return errors.Join(err, f.file.Close())
	}
	return nil
}

// Len returns the size in bytes, or 0 after Close.
func (f *SharedFile) Len() uintptr { return f.len }

// Punch returns the memory of a range of the file to the host at once. The
// range then reads as zero wherever it is mapped.
func (f *SharedFile) Punch(off, n uintptr) error {
	return onRange(CallPunch, off, n, f.len, func() error { return sysPunch(f.file, off, n) })
}

// Allocated returns how many of the file's bytes take memory or disk.
func (f *SharedFile) Allocated() (uint64, error) {
	n, err := sysAllocated(f.file)
	if err != nil {
		return 0, fmt.Errorf("host: measure a shared file: %w", err)
	}
	return n, nil
}

// Close closes the file. Its memory returns to the host when no page shows it
// any more. A second Close does nothing.
func (f *SharedFile) Close() error {
	if f.len == 0 {
		return nil
	}
	f.len = 0
	seam.files.Add(-1)
	return CallRelease.run(f.file.Close)
}

// MapFile makes the n bytes at off show those at fileOff of f, whatever their
// state was. Each run of the file that does not continue its neighbour costs
// one of the host's mappings: see [MappingLimit].
func (r *Reservation) MapFile(off, n uintptr, f *SharedFile, fileOff uintptr, a Access) error {
	return onRange(CallMapFile, off, n, r.len, func() error {
		if err := checkRange(fileOff, n, f.len); err != nil {
			return fmt.Errorf("file offset %#x: %w", fileOff, err)
		}
		return sysMapFile(r.at(off), n, f.file, fileOff, a)
	})
}

// RemapFile is MapFile for a run that the n bytes at from show already, with
// the same access. They go on showing it, but the host's page-table entries
// move to off where the host can do that. The new pages then need no faults,
// and a Decommit of the old ones has nothing to tear down. It is fastest when
// off and from are equal modulo 2 MiB, since whole tables move.
func (r *Reservation) RemapFile(off, from, n uintptr, f *SharedFile, fileOff uintptr, a Access) error {
	return onRange(CallMapFile, off, n, r.len, func() error {
		if err := errors.Join(checkRange(from, n, r.len), checkRange(fileOff, n, f.len)); err != nil {
			return fmt.Errorf("from offset %#x, file offset %#x: %w", from, fileOff, err)
		}
		if sysMoveEntries(r.at(off), r.at(from), n) == nil {
			return nil
		}
		return sysMapFile(r.at(off), n, f.file, fileOff, a)
	})
}
