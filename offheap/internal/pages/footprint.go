package pages

import "fmt"

// Footprint returns the bytes that the heap may have in memory: its used and
// dirty pages, and its labels and records.
func (h *Heap) Footprint() uintptr {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.pagesAndRecords() + uintptr(h.top)*labelSize
}

// Used returns the bytes of the pages in use.
func (h *Heap) Used() uintptr {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.used.Bytes()
}

func (h *Heap) pagesAndRecords() uintptr {
	return (h.used + h.dirty).Bytes() + uintptr(h.top)*recordSize - h.hollow
}

// hollowOf returns the host pages that hold only inner records of the clean
// run r. Nothing reads those, so they are given to the host as well.
func (h *Heap) hollowOf(r run) extent {
	e := h.recordsOf(r)
	return extent{e.start + recordSize, e.end - recordSize}.inner(h.hostPage)
}

// affords reports whether n clean pages can be used within the limit.
func (h *Heap) affords(n Count) bool {
	// Labels count in full, so that what fits does not depend on how high the
	// top has been. Cutting a run brings in at most one more host page of
	// records at each cut, and raising the top one more again.
	labels := uintptr(h.capacity) * labelSize
	cost := n.Bytes() + uintptr(n)*recordSize + 4*h.hostPage
	return h.pagesAndRecords()+labels+cost <= h.limit
}

// admit purges until n clean pages can be used within the limit.
func (h *Heap) admit(n Count) error {
	for !h.affords(n) {
		if h.dirty == 0 || (h.used+n).Bytes() > h.limit {
			return limitError(h.limit)
		}
		if err := h.purge(h.dirty - min(h.dirty, n)); err != nil {
			return err
		}
	}
	return nil
}

// limitError is the limit that a request would pass.
type limitError uintptr

func (e limitError) Error() string {
	return fmt.Sprintf("the heap is limited to %d bytes", uintptr(e))
}
