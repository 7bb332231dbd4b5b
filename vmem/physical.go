//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"fmt"
	"unsafe"

	"github.com/heapwright/heapwright/internal/host"
)

// Access to memory by physical address. An address may come from anyone's
// table, and the host kills a process that touches a decommitted page, so every
// access is checked here first, against records that no table can change.

// ReadPhys copies the bytes at a physical address.
func (m *Memory) ReadPhys(pa PhysAddr, into []byte) error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.closed {
		return opError("read physical", pa, ErrClosed)
	}
	return opError("read physical", pa, m.load(pa, into))
}

// WritePhys copies bytes to a physical address, or changes nothing if it
// fails. It may write page tables, and leaves no TLB stale.
func (m *Memory) WritePhys(pa PhysAddr, from []byte) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return opError("write physical", pa, ErrClosed)
	}
	if err := m.prepareStore(pa, uint64(len(from))); err != nil {
		return opError("write physical", pa, err)
	}
	m.store(pa, from)
	m.flushUntrusted()
	return nil
}

// bytes and tableAt are for addresses that are known to be committed.
func (m *Memory) bytes(s span) []byte {
	return unsafe.Slice((*byte)(unsafe.Add(m.base, s.start)), s.size())
}

func (m *Memory) tableAt(pa PhysAddr) *table { return (*table)(unsafe.Add(m.base, pa)) }

// backing is what the host has at a physical address.
type backing uint8

const (
	absent   backing = iota // nothing that may be touched
	unbacked                // below the floor: zeroes, until back commits it
	readOnly
	readWrite
)

// probe returns the backing of pa, and how many bytes from there share it at
// the least.
func (m *Memory) probe(pa PhysAddr) (backing, uint64) {
	at := uint64(pa)
	if m.open.contains(at) {
		return readWrite, m.size - at
	}
	if at >= m.size {
		return absent, 0
	}
	end := m.size
	for _, r := range m.regions {
		if r.frames.contains(at) {
			return r.probe(at - r.frames.start)
		}
		if r.frames.start > at {
			end = min(end, r.frames.start)
		}
	}
	if at < m.floor {
		return unbacked, min(end, m.floor) - at
	}
	return readWrite, end - at
}

func (m *Memory) findOpen() {
	m.open = span{min(m.floor, m.all().end), m.all().end}
	for _, r := range m.regions {
		m.open.start = max(m.open.start, r.frames.end)
	}
}

// backStep is how far the floor falls at a time. It is too little for the host
// to back with a transparent huge page, which would make 2 MiB resident.
const backStep = 64 << 10

// back commits the arena down to pa, which is in no region.
func (m *Memory) back(pa uint64) error {
	if pa >= m.floor {
		return nil
	}
	floor := roundDown(pa, max(backStep, m.hostPage))
	for _, r := range m.regions {
		if r.frames.end <= pa {
			floor = max(floor, r.frames.end)
		}
	}
	if err := m.arena.Commit(uintptr(floor), uintptr(m.floor-floor)); err != nil {
		return err
	}
	m.floor = floor
	m.findOpen()
	return nil
}

func (m *Memory) errNoMemory(pa PhysAddr) error {
	if uint64(pa) >= m.size {
		return fmt.Errorf("%w at physical %#x: memory ends at %#x", ErrNoMemory, pa, m.size)
	}
	return fmt.Errorf("%w at physical %#x: its region has decommitted or protected it", ErrNoMemory, pa)
}

func (m *Memory) load(pa PhysAddr, into []byte) error {
	for len(into) > 0 {
		b, n := m.probe(pa)
		n = min(n, uint64(len(into)))
		switch b {
		case absent:
			return m.errNoMemory(pa)
		case unbacked:
			clear(into[:n])
		default:
			copy(into, m.bytes(physSpan(pa, n)))
		}
		pa, into = pa+PhysAddr(n), into[n:]
	}
	return nil
}

// prepareStore makes sure that a store of length bytes at pa will work.
func (m *Memory) prepareStore(pa PhysAddr, length uint64) error {
	for length > 0 {
		b, n := m.probe(pa)
		if b == unbacked {
			if err := m.back(uint64(pa)); err != nil {
				return err
			}
		} else if b != readWrite {
			return m.errNoMemory(pa)
		}
		n = min(n, length)
		pa, length = pa+PhysAddr(n), length-n
	}
	return nil
}

func (m *Memory) store(pa PhysAddr, from []byte) {
	if s := physSpan(pa, uint64(len(from))); s.size() > 0 {
		m.noteStore(s)
		copy(m.bytes(s), from)
	}
}

// noteStore keeps the allocator off frames that the user writes.
func (m *Memory) noteStore(s span) {
	if m.frames.has(s, anyBlank|anyTable) {
		m.tampered = m.tampered || m.frames.has(s, anyTable)
		m.frames.change(s.widen(PageSize), anyBlank, useData)
	}
}

// blankTable stands for a frame below the floor. Nothing writes it.
var blankTable table

// readTable returns the table at pa for reading.
func (m *Memory) readTable(pa PhysAddr) (*table, error) {
	switch b, n := m.probe(pa); {
	case b == absent:
		return nil, fmt.Errorf("%w: %w", ErrBadTable, m.errNoMemory(pa))
	case n < PageSize:
		return nil, fmt.Errorf("%w: %w", ErrBadTable, m.errNoMemory(pa+PhysAddr(n)))
	case b == unbacked:
		return &blankTable, nil
	}
	return m.tableAt(pa), nil
}

// wipe zeroes frames, and returns to the host the whole host pages among them.
// A frame that shares a host page with other data is cleared in place.
func (m *Memory) wipe(s span) error {
	err := m.back(s.start)
	whole := s.narrow(m.hostPage)
	switch {
	case err != nil:
	case m.file != nil && whole.size() > 0:
		err = m.file.Punch(uintptr(whole.start), uintptr(whole.size()))
	case m.arena != nil && whole.size() > 0:
		err = m.arena.Discard(uintptr(whole.start), uintptr(whole.size()), host.ReadWrite)
	default:
		whole = span{s.end, s.end} // an image's discarded page would show the file again
	}
	if err == nil {
		clear(m.bytes(span{s.start, whole.start}))
		if whole.end < s.end {
			clear(m.bytes(span{whole.end, s.end}))
		}
	}
	return err
}
