package pool

import (
	"math"
	"math/bits"

	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/vmem"
)

const (
	hugePage   = 2 << 20
	minArea    = 1 << 20
	commitStep = 256 << 10
)

// area is one reservation of addresses, and the record of which are vacant.
type area struct {
	region     *vmem.Region
	base, size uintptr
	page       uintptr
	decommits  bool
	hasHuge    bool     // it has asked for a huge page
	floor      uintptr  // it serves no request for fewer bytes
	committed  uintptr  // unless it decommits, the bytes below this are committed
	resident   uintptr  // the bytes that are not vacant
	occupied   []uint64 // a bit for each page that is not vacant
	rover      uintptr  // the offset at which the next search starts
	top        uintptr  // no page from this offset on has ever been occupied
}

// newArea reserves twice the limit, so that a search soon meets vacant pages.
func newArea(limit uintptr, decommits bool) (*area, error) {
	region, err := vmem.Reserve(max(2*min(limit, math.MaxInt), minArea))
	if err != nil {
		return nil, err
	}
	// Huge pages that the host chose would make vacant pages resident.
	host.AvoidHugePages(region.Base(), region.Cap())
	page := region.PageSize()
	// The last page is left out, so that runs of two areas never touch.
	a := &area{region: region, base: uintptr(region.Base()), size: region.Cap() - page, page: page, decommits: decommits}
	a.occupied = make([]uint64, a.size/page/64+1)
	return a, nil
}

// overhead bounds the memory of the area's records. Most of it is the region's
// page tables: a few at the top, and 8 bytes for every 4 KiB.
func (a *area) overhead() uintptr { return max(16<<10, a.page) + a.size/480 }

func (a *area) holds(r Run) bool { return r.Start-a.base < a.size }

// find returns a vacant run of the size. It looks among the pages that have been
// used before, if enough of them are vacant, so that the rest of the area stays
// whole for long runs.
func (a *area) find(size uintptr) (Run, bool) {
	if vacant := a.top - a.resident; vacant >= max(size, a.top/8) {
		for _, from := range [...]uintptr{a.rover, 0} {
			if r, ok := a.findIn(from, a.top, size); ok {
				return r, true
			}
		}
	}
	if r, ok := a.findIn(a.top-min(a.top, size), a.size, size); ok {
		return r, true
	}
	return a.findIn(0, a.size, size)
}

// findIn returns the first vacant run of the size between two offsets.
func (a *area) findIn(from, to, size uintptr) (Run, bool) {
	for first, n, end := from/a.page, size/a.page, to/a.page; first+n <= end; {
		obstacle := a.next(first, first+n, true)
		if obstacle == first+n {
			return Run{a.base + first*a.page, size}, true
		}
		first = a.next(obstacle, end, false)
	}
	return Run{}, false
}

// next returns the first page in [from, to) that is occupied, or that is not.
// If there is none, it returns to.
func (a *area) next(from, to uintptr, occupied bool) uintptr {
	for ; from < to; from = from&^63 + 64 {
		word := a.occupied[from/64]
		if !occupied {
			word = ^word
		}
		if word >>= from % 64; word != 0 {
			return min(from+uintptr(bits.TrailingZeros64(word)), to)
		}
	}
	return to
}

// flip turns a vacant run into an occupied one, or back.
func (a *area) flip(r Run) {
	for page, end := (r.Start-a.base)/a.page, (r.end()-a.base)/a.page; page < end; {
		n := min(64-page%64, end-page)
		a.occupied[page/64] ^= (1<<n - 1) << (page % 64)
		page += n
	}
}

// occupy makes a vacant run usable.
func (a *area) occupy(r Run) error {
	offset, end := r.Start-a.base, r.end()-a.base
	if a.decommits {
		if err := a.region.Commit(offset, r.Size); err != nil {
			return err
		}
	} else if end > a.committed {
		upTo := min(roundUp(end, commitStep), a.size)
		if err := a.region.Commit(a.committed, upTo-a.committed); err != nil {
			return err
		}
		a.committed = upTo
	}
	a.flip(r)
	a.resident += r.Size
	a.rover, a.top = end, max(a.top, end)
	return nil
}

// vacate returns a run's memory to the host.
func (a *area) vacate(r Run) (err error) {
	if a.decommits {
		err = a.region.Decommit(r.Start-a.base, r.Size)
	} else {
		if a.hasHuge {
			host.SplitHugePages(Pointer(r.Start), r.Size)
		}
		err = a.region.Discard(r.Start-a.base, r.Size)
	}
	if err == nil {
		a.flip(r)
		a.resident -= r.Size
	}
	return err
}

// nextHugePage returns the huge page after the rover, if all of it is vacant.
func (a *area) nextHugePage() (Run, bool) {
	offset := roundUp(a.rover, hugePage)
	from, to := offset/a.page, (offset+hugePage)/a.page
	ok := !a.decommits && host.HugePageSize() == hugePage && offset+hugePage <= a.size && a.next(from, to, true) == to
	return Run{a.base + offset, hugePage}, ok
}

// occupyHugePage is occupy for a run that should be one huge page. The advice
// holds for the first touch only. If it stayed, the host would in time refill
// the parts that are vacated later.
func (a *area) occupyHugePage(r Run) error {
	if err := a.occupy(r); err != nil {
		return err
	}
	a.hasHuge = true
	host.PreferHugePages(Pointer(r.Start), r.Size)
	*(*byte)(Pointer(r.Start)) = 0
	host.AvoidHugePages(Pointer(r.Start), r.Size)
	return nil
}

func roundUp(n, powerOfTwo uintptr) uintptr { return (n + powerOfTwo - 1) &^ (powerOfTwo - 1) }
