package pages

// This file asks the host for transparent huge pages, if Config.HugePages is set.
//
// One touch makes a whole huge page resident, so the heap asks only for those
// that it is just taking into use. Before it releases any page it withdraws all
// that advice, or the host would fill the hole again. Huge pages that exist by
// then stay whole, but for those that a release covers in part: see backing.release.

import "github.com/heapwright/heapwright/internal/host"

const (
	hugePage Count = 2 << 20 / Size

	// A range of advice can cost the host two mappings.
	maxAdvice = 32
)

// advice is the ranges for which huge pages have been asked.
type advice struct {
	ranges int
	last   extent
}

// adviseHugePages is called with clean pages that have just been taken into use.
// If more are likely to follow, it asks for the huge page that holds their end too.
func (h *Heap) adviseHugePages(fresh Run, moreFollow bool) {
	size := hugePage.Bytes()
	whole := h.dataOf(fresh).inner(size)
	if moreFollow {
		whole.end = h.dataOf(fresh).outer(size).end
	}
	if !h.huge || whole.len() == 0 {
		return
	}
	if last := &h.advice.last; last.start <= whole.start && whole.start <= last.end {
		last.end = max(last.end, whole.end)
	} else {
		if h.advice.ranges == maxAdvice {
			h.withdrawAdvice()
		}
		h.advice = advice{h.advice.ranges + 1, whole}
	}
	host.PreferHugePages(whole.start.Pointer(), whole.len())
}

func (h *Heap) withdrawAdvice() {
	if h.advice.ranges > 0 {
		host.AvoidHugePages(h.Addr(0).Pointer(), h.top.Bytes())
		h.advice = advice{}
	}
}

// residentUnit is the most that touching one byte of a page makes resident.
func (h *Heap) residentUnit() uintptr {
	if h.huge {
		return hugePage.Bytes()
	}
	return h.hostPage
}
