package pages

import (
	"errors"

	"github.com/heapwright/heapwright/alloc"
)

// outlier is a block in a region of its own. A few small blocks in the wrong
// places can leave a heap with no long run of free addresses, however little
// memory it uses. A block that finds none becomes an outlier.
type outlier struct {
	backing
	length Count
}

// outliers maps each outlier's address to it.
type outliers struct {
	live      map[Addr]*outlier
	lastFreed Addr
}

func (o *outliers) close() (err error) {
	for _, each := range o.live {
		err = errors.Join(err, each.region.Close())
	}
	o.live = nil
	return err
}

func (h *Heap) allocOutlier(r request) (Grant, error) {
	backing, err := reserve(r.length.Bytes() + r.align)
	if err != nil {
		return Grant{}, err
	}
	a := Addr(alloc.AlignUp(uintptr(backing.base()), r.align))
	if err = backing.commit(extent{a, a + Addr(r.length.Bytes())}); err == nil {
		err = h.makingRoom(func() (short Count, err error) {
			if short, err = h.admit(r.length-r.credit, 0); err == nil {
				if h.outliers.live == nil {
					h.outliers.live = map[Addr]*outlier{}
				}
				h.outliers.live[a] = &outlier{backing, r.length}
				h.outlying += r.length
				h.credit += r.credit
				h.notePeak()
			}
			return short, err
		})
	}
	if err != nil {
		backing.region.Close() // the first error is the one that explains
		return Grant{}, err
	}
	return Grant{Addr: a, credit: r.credit}, nil
}

// Outlier returns the start and the length of the outlier that holds a. The
// length is 0 if a is the outlier that was freed last.
func (h *Heap) Outlier(a Addr) (start Addr, length Count, ok bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if o := h.outliers.live[a]; o != nil {
		return a, o.length, true
	}
	for start, o := range h.outliers.live {
		if uintptr(a-start) < o.length.Bytes() {
			return start, o.length, true
		}
	}
	return a, 0, a == h.outliers.lastFreed
}

// Outliers returns the number of outliers, and their pages.
func (h *Heap) Outliers() (n int, length Count) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.outliers.live), h.outlying
}

// FreeOutlier gives the outlier at a to the host, and reports whether there was one.
func (h *Heap) FreeOutlier(a Addr) bool { return h.dropOutlier(a, 0) }

func (h *Heap) dropOutlier(a Addr, credit Count) bool {
	h.mu.Lock()
	o := h.outliers.live[a]
	if o != nil {
		delete(h.outliers.live, a)
		h.outliers.lastFreed = a
		h.outlying -= o.length
		h.credit -= credit
		h.released += uint64(o.length.Bytes())
		h.forgetRefusal()
	}
	h.mu.Unlock()
	if o != nil {
		o.region.Close() // a refusal costs only memory
	}
	return o != nil
}

// ShrinkOutlier cuts the outlier at a to n pages, if the host takes the rest.
func (h *Heap) ShrinkOutlier(a Addr, n Count) bool {
	h.mu.Lock()
	o := h.outliers.live[a]
	cut := o.length - n
	h.mu.Unlock()
	tail := extent{a + Addr(n.Bytes()), a + Addr((n + cut).Bytes())}
	if o.release(tail.inner(o.hostPage)) != nil {
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	o.length, h.outlying = n, h.outlying-cut
	h.released += uint64(cut.Bytes())
	h.forgetRefusal()
	return true
}
