//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/dump"
	"github.com/heapwright/heapwright/vmem/internal/frames"
	"github.com/heapwright/heapwright/vmem/internal/phys"
	"github.com/heapwright/heapwright/vmem/internal/table"
)

// Memory is physical memory, and the allocator of its frames.
//
// One from [NewMemory] is the bytes from address 0 up to its size, outside the Go
// heap. It takes the host's memory only where it is touched, and keeps it until
// Close. One from [OpenImage], [OpenFile] or [OpenBytes] may have holes, where an
// access fails with [ErrNoMemory]. It has no free frame until [Memory.FreeFrames]
// says so, and takes no [Region].
type Memory struct {
	mu   sync.RWMutex // guards the memory with all its spaces and regions
	phys phys.Memory

	tables  table.Forest // what the spaces have in common
	tenants []tenant
	pieces  []addr.Span // scratch for a write

	// busy is the frames on which a system call is at work without the lock.
	busy []addr.Span
	idle sync.Cond // signalled when one of those calls ends

	// What a dump says.
	format     Format
	cpus       []CPU
	kernel     *dump.Kernel
	encryption table.Entry // for the trees that are opened from now on

	closed bool
}

// tenant is what rests on a memory: a space or a region. The memory calls it
// with the lock held.
type tenant interface {
	// framesChanged tells that frames, which may hold tables, have new bytes.
	framesChanged(addr.Span)
	// memoryClosed closes the tenant.
	memoryClosed() error
}

// Option configures [NewMemory].
type Option func(*config)

type config struct{ kind phys.Kind }

// Shared backs a memory with a file that has no name. A region's pages can then
// lie on any frames, and [Region.Alias] and [Region.Move] work. On hosts other
// than Linux, NewMemory fails with [errors.ErrUnsupported].
func Shared() Option { return func(c *config) { c.kind = phys.Shared } }

// NewMemory returns a memory of size bytes, a multiple of [PageSize], all zero.
func NewMemory(size uint64, opts ...Option) (*Memory, error) {
	var c config
	for _, opt := range opts {
		if opt != nil {
			opt(&c)
		}
	}
	m, err := newMemory(phys.New(size, c.kind))
	if err != nil {
		return nil, fmt.Errorf("vmem: new memory of %d bytes: %w", size, err)
	}
	return m, nil
}

// newMemory takes the results of a constructor of package phys.
func newMemory(p phys.Memory, err error) (*Memory, error) {
	if err != nil {
		return nil, err
	}
	m := &Memory{phys: p}
	m.tables.Mem, m.idle.L = &m.phys, &m.mu
	return m, nil
}

// Size returns the address at which the memory ends: its size in bytes, holes included.
func (m *Memory) Size() uint64 { return m.phys.Size }

// Extent is Length bytes of a [Memory] from Addr.
type Extent struct {
	Addr   PhysAddr
	Length uint64
}

// Extents returns the parts of the memory between its holes, in address order.
// After Close there are none.
func (m *Memory) Extents() (extents []Extent) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.closed {
		return nil
	}
	for _, s := range m.phys.Extents() {
		extents = append(extents, Extent{PhysAddr(s.Start), s.Size()})
	}
	return extents
}

// MemoryStats counts the frames of a [Memory].
type MemoryStats struct {
	Free   uint64 // frames that the allocator can still take
	Tables uint64 // frames that hold tables which this package built
}

// Stats returns the counts of frames, which are 0 after Close.
func (m *Memory) Stats() MemoryStats {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return MemoryStats{Free: m.phys.Frames.Count(frames.AnyBlank), Tables: m.phys.Frames.Count(frames.AnyTable)}
}

// Close closes the memory with all its spaces and regions, and returns it to
// the host. Later calls fail with [ErrClosed], and a second Close does nothing.
func (m *Memory) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.awaitIdle(m.phys.Frames.All)
	if m.closed {
		return nil
	}
	var errs []error
	for _, t := range m.tenants {
		errs = append(errs, t.memoryClosed())
	}
	m.closed, m.tenants = true, nil
	if err := errors.Join(append(errs, m.phys.Close())...); err != nil {
		return fmt.Errorf("vmem: close memory: %w", err)
	}
	return nil
}

// without returns list less x.
func without[T comparable](list []T, x T) []T {
	i := slices.Index(list, x)
	return slices.Delete(list, i, i+1)
}

// changed tells the tenants that the frames in s have new bytes.
func (m *Memory) changed(s addr.Span) {
	if m.tables.Trusted() {
		return
	}
	for _, t := range m.tenants {
		t.framesChanged(s)
	}
}

// awaitIdle returns when no frame of s is busy. Until then it lets go of the lock.
func (m *Memory) awaitIdle(s addr.Span) {
	for len(m.busy) > 0 && slices.ContainsFunc(m.busy, s.Overlaps) {
		m.idle.Wait()
	}
}

// anyFrames stands for a change whose frames are not known.
var anyFrames = addr.Between(0, 1<<addr.MaxPhysBits)
