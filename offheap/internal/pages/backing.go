package pages

import (
	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/vmem"
)

// backing is a region as the source of memory. Most hosts charge only for the
// pages that are touched. There a range is committed once, when the heap grows,
// and is released by discarding it. Windows charges for every committed page,
// so there a range is committed when it is used, and released by decommitting.
type backing struct {
	region   *vmem.Region
	hostPage uintptr
	onDemand bool
	huge     bool // some of the memory may be in huge pages
}

func reserve(size uintptr) (backing, error) {
	region, err := vmem.Reserve(size)
	if err != nil {
		return backing{}, err
	}
	// A host that gives huge pages unasked would make memory resident that the
	// footprint does not count.
	host.AvoidHugePages(region.Base(), region.Cap())
	return backing{region: region, hostPage: region.PageSize(), onDemand: host.ChargesCommit()}, nil
}

func (b *backing) base() Addr { return Addr(b.region.Base()) }

// commit makes the host pages that touch each extent usable.
func (b *backing) commit(extents ...extent) error {
	for _, e := range extents {
		if e.len() == 0 {
			continue
		}
		e = e.outer(b.hostPage)
		if err := b.region.Commit(uintptr(e.start-b.base()), e.len()); err != nil {
			return err
		}
	}
	return nil
}

// release gives the host e, which is whole host pages. They read as zero when
// next used. After an error they hold arbitrary bytes.
func (b *backing) release(e extent) error {
	switch {
	case e.len() == 0:
		return nil
	case b.onDemand:
		return b.region.Decommit(uintptr(e.start-b.base()), e.len())
	case b.huge:
		host.SplitHugePages(e.start.Pointer(), e.len())
	}
	return b.region.Discard(uintptr(e.start-b.base()), e.len())
}

// wipe makes e zero. It releases the host pages within e, and clears the rest.
// After an error all of e is still usable.
func (b *backing) wipe(e extent) error {
	whole := e.inner(b.hostPage)
	if err := b.release(whole); err != nil {
		return err
	}
	for _, edge := range e.around(whole) {
		edge.zero()
	}
	return nil
}
