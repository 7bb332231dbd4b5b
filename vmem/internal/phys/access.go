//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package phys

import (
	"fmt"
	"iter"

	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/cause"
	"github.com/heapwright/heapwright/vmem/internal/frames"
)

// Backing is what the host has at a physical address.
type Backing uint8

// The backings, from the least to the most.
const (
	Absent   Backing = iota // nothing that may be touched
	Unbacked                // zeroes, until a store gives it memory
	ReadOnly
	ReadWrite
)

// Probe returns the backing of pa, and how many bytes from there share it at
// the least.
func (m *Memory) Probe(pa addr.Phys) (Backing, uint64) {
	at := uint64(pa)
	switch {
	case m.Open.Has(pa):
		return m.access, m.Open.Start + m.Open.Size - at
	case at >= m.Size:
		return Absent, 0
	case m.Arena == nil:
		return m.probeSegments(pa)
	}
	end := m.Size
	for _, l := range m.loans {
		if l.Frames.Contains(at) {
			return l.Borrower.Probe(at - l.Frames.Start)
		}
		if l.Frames.Start > at {
			end = min(end, l.Frames.Start)
		}
	}
	if at < m.floor {
		return Unbacked, min(end, m.floor) - at
	}
	return ReadWrite, end - at
}

func (m *Memory) errNoMemory(pa addr.Phys) error {
	why := "its region has decommitted or protected it"
	switch b, n := m.Probe(pa); {
	case uint64(pa) >= m.Size:
		why = fmt.Sprintf("memory ends at %#x", m.Size)
	case m.Arena != nil:
	case b == Absent:
		why = fmt.Sprintf("it is in a hole that ends at %#x", uint64(pa)+n)
	default:
		why = "the view is read-only"
	}
	return fmt.Errorf("%w at physical %#x: %s", cause.ErrNoMemory, pa, why)
}

// Load copies the bytes at pa, and returns how many it copied.
func (m *Memory) Load(pa addr.Phys, into []byte) (done int, err error) {
	if m.Open.Has(pa) {
		done = copy(into, m.Open.rest(pa))
	}
	for done < len(into) {
		at := pa + addr.Phys(done)
		b, n := m.Probe(at)
		part := into[done:][:min(n, uint64(len(into)-done))]
		switch b {
		case Absent:
			return done, m.errNoMemory(at)
		case Unbacked:
			clear(part)
		default:
			copy(part, m.Bytes(addr.Sized(at, n)))
		}
		done += len(part)
	}
	return done, nil
}

// PrepareStore makes sure that a store of length bytes at pa will work.
func (m *Memory) PrepareStore(pa addr.Phys, length uint64) error {
	for length > 0 {
		b, n := m.Probe(pa)
		if b == Unbacked && m.Arena == nil {
			m.backZeros(pa)
			continue
		}
		if b == Unbacked {
			if err := m.back(uint64(pa)); err != nil {
				return err
			}
		} else if b != ReadWrite {
			return m.errNoMemory(pa)
		}
		n = min(n, length)
		pa, length = pa+addr.Phys(n), length-n
	}
	return nil
}

// Store makes a prepared store. It reports whether it wrote to a table that
// vmem built.
func (m *Memory) Store(pa addr.Phys, from []byte) (hitTable bool) {
	hitTable = m.NoteStore(addr.Sized(pa, uint64(len(from))))
	for len(from) > 0 {
		n := copy(m.rest(pa), from)
		pa, from = pa+addr.Phys(n), from[n:]
	}
	return hitTable
}

// rest returns some of the bytes from pa on, which is committed.
func (m *Memory) rest(pa addr.Phys) []byte {
	if m.Open.Has(pa) {
		return m.Open.rest(pa)
	}
	_, n := m.Probe(pa)
	return m.Bytes(addr.Sized(pa, n))
}

// NoteStore keeps the allocator off frames that the user writes. It reports
// whether a table that vmem built is among them.
func (m *Memory) NoteStore(s addr.Span) (hitTable bool) {
	if _, ok := m.Frames.Find(s, frames.AnyBlank|frames.AnyTable, frames.Upward); ok {
		hitTable = m.Frames.Has(s, frames.AnyTable)
		m.Tampered = m.Tampered || hitTable
		m.Frames.Change(s.Widen(addr.PageSize), frames.AnyBlank, frames.Data)
	}
	return hitTable
}

// blank stands for an unbacked frame. Nothing writes it.
var blank Frame

// ReadFrame returns the frame at pa for reading, if all of it is there.
func (m *Memory) ReadFrame(pa addr.Phys) (*Frame, error) {
	switch b, n := m.Probe(pa); {
	case b == Absent:
		return nil, m.errNoMemory(pa)
	case n < addr.PageSize:
		return nil, m.errNoMemory(pa + addr.Phys(n))
	case b == Unbacked:
		return &blank, nil
	}
	return m.Frame(pa), nil
}

// Tile yields the parts of s, which is within Size, each with its backing.
func (m *Memory) Tile(s addr.Span) iter.Seq2[addr.Span, Backing] {
	return func(yield func(addr.Span, Backing) bool) {
		for rest := s; rest.Size() > 0; {
			b, n := m.Probe(addr.Phys(rest.Start))
			part := addr.Between(rest.Start, rest.Start+min(n, rest.Size()))
			if !yield(part, b) {
				return
			}
			rest.Start = part.End
		}
	}
}
