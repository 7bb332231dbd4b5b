package pages

import "errors"

// ledger is the counts that the footprint is made of.
type ledger struct {
	used, dirty, leaving Count   // pages in each state
	outlying             Count   // pages of outliers
	credit               Count   // pages of blocks that are being moved, and so count twice
	hollow               uintptr // the sum of hollowOf over the clean runs

	peak     uintptr
	released uint64
}

// Usage is a heap's use of memory, in bytes.
type Usage struct {
	Footprint uintptr // all that may be in memory: pages, labels and records
	Peak      uintptr // the highest footprint
	Used      uintptr
	Dirty     uintptr
	Released  uint64 // given to the host, in all
}

// Usage returns the heap's figures.
func (h *Heap) Usage() Usage {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.notePeak()
	return Usage{h.footprint(), h.peak, h.inUse().Bytes(), (h.dirty + h.leaving).Bytes(), h.released}
}

func (h *Heap) inUse() Count { return h.used + h.outlying - h.credit }

func (h *Heap) footprint() uintptr { return h.pagesAndRecords() + uintptr(h.top)*labelSize }

func (h *Heap) notePeak() { h.peak = max(h.peak, h.footprint()) }

func (h *Heap) pagesAndRecords() uintptr {
	records := uintptr(h.top)*recordSize - h.hollow
	return uintptr(h.inUse()+h.dirty+h.leaving)*h.pageCost + records
}

// hollowOf returns the host pages that hold only inner records of the clean
// run r. Nothing reads those, so they are given to the host as well.
func (h *Heap) hollowOf(r Run) extent {
	return h.recordsOf(r).narrowed(recordSize).inner(h.hostPage)
}

// cost returns what n clean pages add to the footprint at most, with the labels.
//
// Labels count in full, so that what fits does not depend on how high the top
// has been. Cutting a run brings in one more host page of records at each cut.
func (h *Heap) cost(n Count) uintptr {
	return uintptr(n)*(h.pageCost+recordSize) + 2*h.hostPage + uintptr(h.capacity)*labelSize
}

// couldAfford reports whether purging might make room for n clean pages.
func (h *Heap) couldAfford(n Count) bool {
	return uintptr(h.inUse())*h.pageCost+uintptr(h.used)*recordSize+h.cost(n) <= h.limit
}

// admit returns ErrLimit unless n clean pages can be used within the limit, and
// then also how many dirty pages are worth purging for them. Of the pages that a
// move's credit covers, only the records count.
func (h *Heap) admit(n, credit Count) (short Count, err error) {
	after := h.pagesAndRecords() + h.cost(n) - uintptr(min(n, credit))*h.pageCost
	if n == 0 || after <= h.limit {
		return 0, nil
	}
	return min(For(after-h.limit), h.dirty), ErrLimit
}

// makingRoom calls try under the lock, until it succeeds or purging cannot help
// it. With an error, try returns how many dirty pages to purge.
func (h *Heap) makingRoom(try func() (short Count, err error)) error {
	const maxWaits = 16 // other goroutines may never stop releasing pages
	for waits := 0; ; {
		h.mu.Lock()
		short, err := try()
		inFlight := h.leaving > 0
		h.mu.Unlock()
		switch {
		case err == nil:
			return nil
		case short > 0:
			if released, refusal := h.purge(short); released == 0 && refusal != nil {
				return errors.Join(err, refusal)
			}
		case err == ErrLimit && inFlight && waits < maxWaits:
			h.awaitReleases()
			waits++
		default:
			return err
		}
	}
}

// freed is called when pages have stopped being used.
func (h *Heap) freed() Debt {
	h.forgetRefusal()
	return h.keep.excess(h.used, h.dirty)
}

func (h *Heap) forgetRefusal() {
	if h.refused.Load() != uint32(None) {
		h.refused.Store(uint32(None))
	}
}
