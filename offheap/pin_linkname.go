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

// pin is the sole right to a processor's cache: the processor's number.
type pin uint

func (h *Heap) pin() pin { return pin(procPin()) }

func (pin) release() { procUnpin() }

// cacheOf returns the cache that p gives the right to, if it is in its seat.
func (h *Heap) cacheOf(p pin) *cache {
	if p < seatCount {
		return h.seats[p].cache.Load()
	}
	return nil
}

// vacate takes the cache, if any, out of the caller's seat, if it has one.
func (h *Heap) vacate() (c *cache, s *seat) {
	p := h.pin()
	if p < seatCount {
		s = &h.seats[p]
		c = s.cache.Swap(nil)
	}
	p.release()
	return c, s
}

// awaitPinned returns once every pin that was held has been released. The
// world cannot stop before that.
func (h *Heap) awaitPinned() { barrier() }
