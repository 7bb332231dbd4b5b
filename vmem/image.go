//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/heapwright/heapwright/internal/host"
)

// OpenImage returns the memory in a raw physical dump, where a byte's offset is
// its physical address. Writes go to private copies of the pages, and the file
// is never changed. It must not shrink while the memory is open.
//
// No frame of an image is free until [Memory.FreeFrames] says so.
func OpenImage(path string) (*Memory, error) {
	if err := hostMappings.add(memoryMappings); err != nil {
		return nil, fmt.Errorf("vmem: open image %s: %w", path, err)
	}
	image, err := host.OpenImage(path)
	if err != nil {
		hostMappings.remove(memoryMappings)
		return nil, fmt.Errorf("vmem: open image: %w", err)
	}
	size := uint64(image.Len())
	m := &Memory{image: image, base: image.Base(), size: size, hostPage: hostPageSize(), frames: newFrameMap(size, useData)}
	m.findOpen()
	return m, nil
}

// Save writes the memory as a raw physical dump, which [OpenImage] and QEMU can
// load. Frames of zeroes and decommitted frames are left as holes in the file.
// A file that is at path already is replaced only once the new one is whole,
// and keeps its permissions. Otherwise only its owner may read the file.
func (m *Memory) Save(path string) error {
	m.mu.Lock() // even a Read would set Accessed bits meanwhile
	defer m.mu.Unlock()
	if err := m.save(path); err != nil {
		return fmt.Errorf("vmem: save %s: %w", path, err)
	}
	return nil
}

func (m *Memory) save(path string) error {
	if m.closed {
		return ErrClosed
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	old, err := os.Stat(path)
	replacing := err == nil
	if replacing && !old.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".vmem-*")
	if err != nil {
		return err
	}
	if replacing {
		_ = f.Chmod(old.Mode().Perm()) // some file systems have no permissions to keep
	}
	if err = errors.Join(m.writeImage(f), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return nil
}

func (m *Memory) writeImage(f *os.File) error {
	if err := f.Truncate(int64(m.size)); err != nil {
		return err
	}
	for used := range m.frames.extents(span{0, m.size}, ^anyBlank) {
		for used.size() > 0 {
			b, n := m.probe(PhysAddr(used.start))
			part := span{used.start, used.start + min(n, used.size())}
			if b == readOnly || b == readWrite {
				if err := writeSparse(f, m.bytes(part), int64(part.start)); err != nil {
					return err
				}
			}
			used.start = part.end
		}
	}
	return nil
}

// writeSparse writes the frames of data that are not all zero.
func writeSparse(f *os.File, data []byte, offset int64) error {
	var zeroes [PageSize]byte
	for start := 0; start < len(data); {
		end := start
		for end < len(data) {
			frame := data[end:min(end+PageSize, len(data))]
			if bytes.Equal(frame, zeroes[:len(frame)]) {
				break
			}
			end += len(frame)
		}
		if _, err := f.WriteAt(data[start:end], offset+int64(start)); err != nil {
			return err
		}
		start = end + PageSize
	}
	return nil
}
