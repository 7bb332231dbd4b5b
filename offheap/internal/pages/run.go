package pages

// state is what a run's pages are doing.
type state uint8

const (
	used  state = iota + 1
	dirty       // free, but still in memory with their old bytes
	clean       // free, zero and not in memory
)

// run is a range of pages in one state.
type run struct {
	start  Page
	length Count
}

func (r run) end() Page { return r.start + r.length }

func (m *Memory) runAt(p Page) run { return run{p, m.Len(p)} }

// tag records r at both its ends, where its neighbours will look.
func (m *Memory) tag(r run, s state) {
	first, last := m.record(r.start), m.record(r.end()-1)
	first.length, first.state = r.length, s
	last.length, last.state = r.length, s
}

// list makes r, which may be empty, a free run that searches can find.
func (h *Heap) list(r run, s state) {
	if r.length == 0 {
		return
	}
	h.tag(r, s)
	if s == dirty {
		h.dirtyRuns.add(&h.Memory, r)
		h.ages.push(&h.Memory, byAge, r.start)
		h.dirty += r.length
	} else {
		h.cleanRuns.add(&h.Memory, r)
		h.hollow += h.hollowOf(r).len()
	}
}

// unlist undoes list.
func (h *Heap) unlist(r run, s state) {
	if r.length == 0 {
		return
	}
	if s == dirty {
		h.dirtyRuns.remove(&h.Memory, r)
		h.ages.remove(&h.Memory, byAge, r.start)
		h.dirty -= r.length
	} else {
		h.cleanRuns.remove(&h.Memory, r)
		h.hollow -= h.hollowOf(r).len()
	}
}

// before returns the run in state s that ends at p, or an empty run at p.
func (h *Heap) before(p Page, s state) run {
	if p == 0 || h.record(p-1).state != s {
		return run{p, 0}
	}
	n := h.record(p - 1).length
	return run{p - n, n}
}

// after returns the run in state s that starts at p, or an empty run at p.
func (h *Heap) after(p Page, s state) run {
	if p == h.top || h.record(p).state != s {
		return run{p, 0}
	}
	return h.runAt(p)
}

// merge lists r as one run with its neighbours in the same state.
func (h *Heap) merge(r run, s state) {
	left, right := h.before(r.start, s), h.after(r.end(), s)
	h.unlist(left, s)
	h.unlist(right, s)
	h.list(run{left.start, right.end() - left.start}, s)
}

// carve takes part out of the free run r, and lists what is left on each side.
func (h *Heap) carve(r, part run, s state) {
	if s == dirty {
		h.keep.reuse(h.used, h.dirty, part.length)
	} else {
		h.keep.refault(part.length)
	}
	h.unlist(r, s)
	h.list(run{r.start, part.start - r.start}, s)
	h.list(run{part.end(), r.end() - part.end()}, s)
	h.tag(part, used)
	h.used += part.length
}
