//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package phys

import (
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/heapwright/heapwright/internal/race"
	"github.com/heapwright/heapwright/vmem/internal/addr"
)

// The places where a physical address becomes a pointer. All but Window are for
// addresses that Probe has found.

// Frame is a frame as 8-byte words. In a dump it can lie at any alignment.
type Frame [addr.PageSize / 8]uint64

// Window is whole frames that can be read with no further check. Most tables
// lie in it.
type Window struct {
	base        unsafe.Pointer // of Start
	Start, Size uint64
}

func windowOn(s Segment) Window {
	whole := s.Span().Narrow(addr.PageSize)
	if whole.Size() == 0 || s.Zeros > 0 {
		return Window{}
	}
	return Window{unsafe.Pointer(&s.Bytes[whole.Start-uint64(s.Addr)]), whole.Start, whole.Size()}
}

// Has reports whether pa is in the window.
func (w Window) Has(pa addr.Phys) bool { return uint64(pa)-w.Start < w.Size }

// Frame returns the frame at pa, which is in the window.
func (w Window) Frame(pa addr.Phys) *Frame { return (*Frame)(unsafe.Add(w.base, uint64(pa)-w.Start)) }

func (w Window) rest(pa addr.Phys) []byte {
	return unsafe.Slice((*byte)(w.base), w.Size)[uint64(pa)-w.Start:]
}

func (m *Memory) pointer(pa addr.Phys) unsafe.Pointer {
	if m.Arena != nil {
		return unsafe.Add(m.Arena.Base(), pa)
	}
	s := &m.segments[m.search(pa)]
	return unsafe.Pointer(&s.Bytes[pa-s.Addr])
}

// Bytes returns the bytes of s, which is not empty and has one backing.
func (m *Memory) Bytes(s addr.Span) []byte { return bytesAt(m.pointer(addr.Phys(s.Start)), s.Size()) }

func bytesAt(p unsafe.Pointer, n uint64) []byte { return unsafe.Slice((*byte)(p), n) }

// Frame returns the frame at pa.
func (m *Memory) Frame(pa addr.Phys) *Frame {
	if m.Open.Has(pa) {
		return m.Open.Frame(pa)
	}
	return (*Frame)(m.pointer(pa))
}

// SetBits sets bits in the low byte of a word, unless the word has become other
// than seen in more than the bits of volatile. Like the processor it uses a
// locked write, since other readers, or a running guest, may be at the same word.
func SetBits(word *uint64, seen uint64, bits, volatile uint8) {
	if race.Enabled {
		setBitsUnseen(word, seen, bits, volatile)
		return
	}
	// The word may not be aligned, so take the aligned four bytes that hold its first.
	skew := int(uintptr(unsafe.Pointer(word)) % 4)
	holder := (*uint32)(unsafe.Add(unsafe.Pointer(word), -skew))
	for {
		old := atomic.LoadUint32(holder)
		if (*word^seen)&^uint64(volatile) != 0 || atomic.CompareAndSwapUint32(holder, old, old|uint32(bits)<<(8*skew)) {
			return
		}
	}
}

var unseen sync.Mutex

// setBitsUnseen is SetBits under the race detector. In a caller's own bytes, the
// detector would report the locked write against another walk's plain read.
//
//go:norace
func setBitsUnseen(word *uint64, seen uint64, bits, volatile uint8) {
	unseen.Lock()
	defer unseen.Unlock()
	if (*word^seen)&^uint64(volatile) == 0 {
		*(*uint8)(unsafe.Pointer(word)) |= bits
	}
}
