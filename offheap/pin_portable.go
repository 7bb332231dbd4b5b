//go:build heapwright_nolinkname

package offheap

// Without the runtime's help a goroutine cannot stay on its processor or learn
// which it is. So a pin is a lock on a slot, which the goroutine finds by the
// address of its stack. That sets goroutines apart, and rarely changes.

import (
	"runtime"
	"sync/atomic"
	"unsafe"
)

const (
	slotCount = 64
	minSlots  = 8
	probes    = 2
)

type pinState struct{ pinned atomic.Bool }

// pin returns a slot whose cache, if it has one, is the caller's until unpin.
func (h *Heap) pin() *slot {
	const minStack, golden = 8 << 10, 0x9e3779b97f4a7c15
	var marker byte
	first := uintptr(unsafe.Pointer(&marker)) / minStack * golden >> 32
	// A small machine uses fewer slots, and so keeps less memory in caches.
	first = first * uintptr(min(max(runtime.NumCPU(), minSlots), slotCount)) >> 32
	for i := range uintptr(probes) {
		if s := &h.slots[(first+i)%slotCount]; s.pinned.CompareAndSwap(false, true) {
			return s
		}
	}
	return &h.slots[slotCount]
}

func (s *slot) unpin() { s.pinned.Store(false) }
