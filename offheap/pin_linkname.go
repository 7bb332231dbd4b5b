//go:build !heapwright_nolinkname

package offheap

import _ "unsafe" // for go:linkname

// seatCount is the number of processors with a cache of their own.
const seatCount = 512

// procPin returns the number of the caller's processor, and keeps any other
// goroutine from running on it until procUnpin. The runtime has promised to
// keep the two linkable: go.dev/issue/67401.
//
//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

// pin gives the caller its processor's cache, or nil, until unpin.
func (h *Heap) pin() (*cache, *seat) {
	if id := uint(procPin()); id < seatCount {
		return h.seats[id].cache.Load(), nil
	}
	return nil, nil
}

func unpin(*seat, *cache) { procUnpin() }

// vacate takes the cache, if any, out of the caller's seat, if it has one.
func (h *Heap) vacate() (c *cache, s *seat) {
	if id := uint(procPin()); id < seatCount {
		s = &h.seats[id]
		c = s.cache.Swap(nil)
	}
	procUnpin()
	return c, s
}

// awaitPinned returns once every goroutine that was pinned has unpinned. The
// world cannot stop before that.
func (h *Heap) awaitPinned() { barrier() }
