package pages

// This file gives dirty pages to the host. That is slow, so it happens with no
// lock held that allocation needs.

// A run that the host refuses is tried in halves, down to this length.
const minPiece Count = 128 << 10 / Size

// Debt is a number of dirty pages beyond what the heap should keep. The
// goroutine whose Free caused them must call Pay, once it holds no lock. So one
// that frees little never waits for what another has freed.
type Debt Count

// Pay purges the pages of a debt.
func (h *Heap) Pay(d Debt) {
	if d == 0 {
		return
	}
	h.mu.Lock()
	_, target := h.keep.allowance(h.used)
	h.mu.Unlock()
	p := purging{keep: target, owed: Count(d)}
	h.purgeFor(&p, Count(d))
	h.mu.Lock()
	defer h.mu.Unlock()
	h.keep.owed -= p.owed
	h.keep.purged(p.released)
}

// Trim gives every dirty page to the host. Pages that the host does not take
// stay dirty.
func (h *Heap) Trim() {
	h.mu.Lock()
	h.keep.forget()
	n := h.dirty
	h.mu.Unlock()
	h.purge(n)
	h.awaitReleases()
}

// Age ends a period of time, and purges the pages that have lain unused. It
// reports whether a later call may find more to do.
func (h *Heap) Age() (again bool) {
	h.mu.Lock()
	n := h.keep.age(h.used, h.dirty)
	h.mu.Unlock()
	h.purge(n)
	h.mu.Lock()
	defer h.mu.Unlock()
	return !h.closed && h.keep.isAging(h.dirty)
}

// Decommits reports whether released pages must be committed before their next
// use. Discard is then not allowed.
func (h *Heap) Decommits() bool { return h.onDemand }

// Discard gives the host the whole host pages among the n bytes at a, which lie
// in a used run and hold nothing. They may or may not read as zero afterwards,
// and still count toward the footprint.
func (h *Heap) Discard(a Addr, n uintptr) {
	e := extent{a, a + Addr(n)}.inner(h.hostPage)
	if e.len() == 0 {
		return
	}
	h.mu.Lock()
	h.withdrawAdvice()
	h.mu.Unlock()
	_ = h.release(e) // a refusal costs only memory
}

// Zero clears the first n bytes of a grant. Writing to a vast block would make it
// all resident, though a program often uses little of one, so the host zeroes
// that. Not on Windows, which might refuse to give the pages again.
func (h *Heap) Zero(g Grant, n uintptr) {
	const vast = 32 << 20
	stale := extent{g.Addr, g.Addr + Addr(min(n, g.Stale))}
	if n >= vast && stale.len() > 0 && !h.onDemand {
		wiped, _ := h.wipeData(Run{h.Page(g.Addr), For(stale.len())})
		stale.start = min(stale.start+Addr(wiped.Bytes()), stale.end)
	}
	stale.zero()
}

// awaitReleases returns once the pieces that are being released now are clean.
func (h *Heap) awaitReleases() {
	h.away.Lock()
	defer h.away.Unlock()
}

// purging is a series of releases.
type purging struct {
	keep Count // dirty pages to leave
	owed Count // the part of a debt that is still dirty

	credit Count // what is left of a move's: see Move

	released Count
	refused  []Run // they stay in the state leaving, so that none is tried twice
	err      error
}

// purge makes up to n dirty pages clean, the oldest first.
func (h *Heap) purge(n Count) (released Count, refusal error) {
	var p purging
	h.purgeFor(&p, n)
	return p.released, p.err
}

func (h *Heap) purgeFor(p *purging, n Count) {
	for more := true; more && p.released < n; {
		h.away.RLock()
		r := h.takeOldest(p, n-p.released)
		if more = r.Length > 0; more {
			h.surrender(r, p)
		}
		h.away.RUnlock()
	}
	h.takeBack(p.refused)
}

// takeOldest starts up to n dirty pages on their way to the host.
func (h *Heap) takeOldest(p *purging, n Count) Run {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed || h.dirty <= p.keep {
		return Run{}
	}
	// Runs are carved from the front, so their back is needed last.
	r := h.RunAt(h.ages.last)
	front, back := r.Split(r.Length - min(r.Length, n, h.dirty-p.keep))
	h.unlist(r, dirty)
	h.list(front, dirty)
	if front.Length > 0 { // it is still the oldest
		h.ages.remove(&h.Memory, byAge, front.Start)
		h.ages.pushBack(&h.Memory, byAge, front.Start)
	}
	h.keep.lowest = min(h.keep.lowest, h.dirty)
	settled := min(p.owed, back.Length)
	p.owed, h.keep.owed = p.owed-settled, h.keep.owed-settled
	h.depart(back)
	return back
}

func (h *Heap) depart(r Run) {
	h.withdrawAdvice()
	h.tag(r, leaving)
	h.leaving += r.Length
}

// surrender makes the leaving run r clean, or as much of it as the host takes.
// The caller holds h.away for reading.
func (h *Heap) surrender(r Run, p *purging) {
	wiped, err := h.wipeData(r)
	switch {
	case wiped == r.Length:
		h.arrive(r, p)
	case wiped > 0:
		front, back := h.splitLeaving(r, wiped)
		h.arrive(front, p)
		h.surrender(back, p)
	case r.Length > minPiece:
		front, back := h.splitLeaving(r, r.Length/2)
		h.surrender(front, p)
		h.surrender(back, p)
	default:
		h.marksOf(r).zero() // the host may have zeroed some of the pages
		p.refused, p.err = append(p.refused, r), err
	}
}

// wipeData wipes r's pages from the front, and returns how far it got. Other
// calls may wait for the host's own locks, so no one call takes long.
func (h *Heap) wipeData(r Run) (Count, error) {
	const pieces, unit = 8, 32 << 20 / Size
	length := (r.Length/pieces/unit + 1) * unit
	for at := r.Start; at < r.End(); {
		piece := between(at, min((at+length)/unit*unit, r.End()))
		if err := h.wipe(h.dataOf(piece)); err != nil {
			return at - r.Start, err
		}
		at = piece.End()
	}
	return r.Length, nil
}

func (h *Heap) splitLeaving(r Run, n Count) (front, back Run) {
	h.mu.Lock()
	defer h.mu.Unlock()
	front, back = r.Split(n)
	h.tag(front, leaving)
	h.tag(back, leaving)
	return front, back
}

// arrive makes the leaving run r clean, once its pages are wiped.
func (h *Heap) arrive(r Run, p *purging) {
	if marks := h.marksOf(r); h.wipe(marks) != nil {
		marks.zero()
	}
	_ = h.release(h.hollowOf(r)) // inner records need not be zero
	h.mu.Lock()
	defer h.mu.Unlock()
	spent := min(p.credit, r.Length)
	p.credit -= spent
	h.credit -= spent
	p.released += r.Length
	h.leaving -= r.Length
	h.released += uint64(r.Length.Bytes())
	h.mergeClean(r)
	h.forgetRefusal()
}

// takeBack makes runs that the host has refused dirty again.
func (h *Heap) takeBack(refused []Run) {
	if len(refused) == 0 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return
	}
	h.keep.stuck = 0
	for _, r := range refused {
		h.leaving -= r.Length
		h.keep.stuck += r.Length
		h.merge(r, dirty)
	}
	h.forgetRefusal()
}

// mergeClean merges r, whose own host pages are gone, with its clean
// neighbours. It releases the few host pages that r shared with them.
func (h *Heap) mergeClean(r Run) {
	whole := h.merge(r, clean)
	releaseSeams := func(touched, gone, unused extent) {
		for _, seam := range touched.outer(h.hostPage).within(unused).around(gone) {
			_ = h.release(seam) // a refusal costs only memory
		}
	}
	releaseSeams(h.recordsOf(r).widened(recordSize), h.hollowOf(r), h.hollowOf(whole))
	releaseSeams(h.dataOf(r).outer(h.residentUnit()), h.dataOf(r).inner(h.hostPage), h.dataOf(whole).inner(h.hostPage))
	releaseSeams(h.marksOf(r), h.marksOf(r).inner(h.hostPage), h.marksOf(whole).inner(h.hostPage))
}
