//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"errors"
	"fmt"
	"sync"
	"unsafe"

	"github.com/heapwright/heapwright/internal/host"
)

// Memory is physical memory: the bytes from address 0 up to its size, outside
// the Go heap, and the allocator of their frames. It takes the host's memory
// only where it is touched, and keeps it until Close.
type Memory struct {
	mu sync.RWMutex // guards the memory with all its spaces and regions

	base     unsafe.Pointer // of physical address 0
	size     uint64
	hostPage uint64

	// A memory is an arena, an arena that shows a file, or an image.
	arena *host.Reservation
	file  *host.SharedFile
	image *host.Image

	// Below floor the arena is not committed, but for a private region's pages.
	// Only the memory of Reserve has a floor above 0.
	floor uint64
	// open is the whole frames above the floor and above every private region.
	// They can be read and written with no further check.
	open span

	frames  frameMap
	spare   []PhysAddr // see stock
	spaces  []*Space
	regions []*Region
	foreign int // how many spaces came from OpenSpace

	// tampered is set once the user has written to a table that this package
	// built. From then on none of them is trusted to be part of a tree.
	tampered bool
	closed   bool

	editor editor
	pieces []span // scratch for Space.Write
}

// Option configures [NewMemory].
type Option func(*config)

type config struct {
	shared bool
	lazy   bool // commit the arena on demand
}

// Shared backs a memory with a file that has no name. A region's pages can then
// lie on any frames, and [Region.Alias] and [Region.Move] work. On hosts other
// than Linux, NewMemory fails with [errors.ErrUnsupported].
func Shared() Option { return func(c *config) { c.shared = true } }

// NewMemory returns a memory of size bytes, a multiple of [PageSize], all zero.
func NewMemory(size uint64, opts ...Option) (*Memory, error) {
	var c config
	for _, opt := range opts {
		if opt != nil {
			opt(&c)
		}
	}
	m, err := newMemory(size, c)
	if err != nil {
		return nil, fmt.Errorf("vmem: new memory of %d bytes: %w", size, err)
	}
	return m, nil
}

func newMemory(size uint64, c config) (*Memory, error) {
	if size == 0 {
		return nil, fmt.Errorf("%w: the size is 0", ErrOutOfRange)
	}
	if err := checkBounds(0, size, PageSize, 1<<maxPhysBits); err != nil {
		return nil, err
	}
	if err := hostMappings.add(memoryMappings); err != nil {
		return nil, err
	}
	m := &Memory{size: size, hostPage: hostPageSize(), frames: newFrameMap(size, useFree)}
	if err := m.mapArena(c); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	m.base = m.arena.Base()
	m.findOpen()
	return m, nil
}

func hostPageSize() uint64 { return max(PageSize, uint64(host.PageSize())) }

func (m *Memory) mapArena(c config) (err error) {
	size := uintptr(roundUp(m.size, m.hostPage))
	if m.arena, err = host.Reserve(size, Size2M); err != nil {
		return err
	}
	switch {
	case c.lazy:
		m.floor = uint64(size)
		return nil
	case c.shared:
		if m.file, err = host.NewSharedFile(size); err != nil {
			return err
		}
		return m.arena.MapFile(0, size, m.file, 0, host.ReadWrite)
	}
	return m.arena.Commit(0, size)
}

// Size returns the size in bytes.
func (m *Memory) Size() uint64 { return m.size }

// MemoryStats counts the frames of a [Memory].
type MemoryStats struct {
	Free   uint64 // frames that the allocator can still take
	Tables uint64 // frames that hold tables which this package built
}

// Stats returns the counts of frames, which are 0 after Close.
func (m *Memory) Stats() MemoryStats {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return MemoryStats{Free: m.frames.count(anyBlank), Tables: m.frames.count(anyTable)}
}

// Close closes the memory with all its spaces and regions, and returns it to
// the host. Later calls fail with [ErrClosed], and a second Close does nothing.
func (m *Memory) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return nil
	}
	var errs []error
	for _, r := range m.regions {
		if m.file != nil {
			errs = append(errs, r.window.Release())
		}
		r.retire()
	}
	for _, s := range m.spaces {
		s.retire()
	}
	if m.arena != nil {
		errs = append(errs, m.arena.Release())
	}
	if m.file != nil {
		errs = append(errs, m.file.Close())
	}
	if m.image != nil {
		errs = append(errs, m.image.Release())
	}
	hostMappings.remove(memoryMappings)
	m.closed, m.open, m.frames, m.regions, m.spaces = true, span{}, frameMap{}, nil, nil
	if err := errors.Join(errs...); err != nil {
		return fmt.Errorf("vmem: close memory: %w", err)
	}
	return nil
}
