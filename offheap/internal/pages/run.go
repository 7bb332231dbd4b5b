package pages

// state is what a run's pages are doing.
type state uint8

const (
	used    state = iota + 1
	dirty         // free, but still in memory with their old bytes
	leaving       // on their way from dirty to clean, with no lock held
	clean         // free, zero and not in memory
)

// Run is a range of pages.
type Run struct {
	Start  Page
	Length Count
}

func between(start, end Page) Run { return Run{start, end - start} }

// End returns the page after r.
func (r Run) End() Page { return r.Start + r.Length }

// Split returns the first n pages of r, and the rest.
func (r Run) Split(n Count) (front, back Run) {
	return Run{r.Start, n}, Run{r.Start + n, r.Length - n}
}

// RunAt returns the run that starts at p.
func (m *Memory) RunAt(p Page) Run { return Run{p, m.Len(p)} }

// tag records r at both its ends, where its neighbours will look.
func (m *Memory) tag(r Run, s state) {
	first, last := m.record(r.Start), m.record(r.End()-1)
	first.length, first.state = r.Length, s
	last.length, last.state = r.Length, s
}

// list makes r, which may be empty, a free run that searches can find.
func (h *Heap) list(r Run, s state) {
	if r.Length == 0 {
		return
	}
	h.tag(r, s)
	if s == dirty {
		h.dirtyRuns.add(&h.Memory, r)
		h.ages.push(&h.Memory, byAge, r.Start)
		h.dirty += r.Length
	} else {
		h.cleanRuns.add(&h.Memory, r)
		h.hollow += h.hollowOf(r).len()
	}
}

// unlist undoes list.
func (h *Heap) unlist(r Run, s state) {
	if r.Length == 0 {
		return
	}
	if s == dirty {
		h.dirtyRuns.remove(&h.Memory, r)
		h.ages.remove(&h.Memory, byAge, r.Start)
		h.dirty -= r.Length
	} else {
		h.cleanRuns.remove(&h.Memory, r)
		h.hollow -= h.hollowOf(r).len()
	}
}

// before returns the run in state s that ends at p, or an empty run at p.
func (h *Heap) before(p Page, s state) Run {
	if p == 0 || h.record(p-1).state != s {
		return Run{p, 0}
	}
	return between(p-h.record(p-1).length, p)
}

// after returns the run in state s that starts at p, or an empty run at p.
func (h *Heap) after(p Page, s state) Run {
	if p == h.top || h.record(p).state != s {
		return Run{p, 0}
	}
	return h.RunAt(p)
}

// merge lists r as one run with its neighbours in the same state, and returns that.
func (h *Heap) merge(r Run, s state) Run {
	left, right := h.before(r.Start, s), h.after(r.End(), s)
	h.unlist(left, s)
	h.unlist(right, s)
	whole := between(left.Start, right.End())
	h.list(whole, s)
	return whole
}

// plot is free pages to take. They start in the run at first, and may go on
// through the free runs after it.
type plot struct {
	first Page
	Run
}

// survey returns how many of p's pages are clean, counting those above the top,
// and whether all of them are free.
func (h *Heap) survey(p plot) (fresh Count, free bool) {
	fresh = p.Length
	for at := p.first; at < min(p.End(), h.top); at += h.Len(at) {
		switch h.record(at).state {
		case dirty:
			fresh -= min(h.RunAt(at).End(), p.End()) - max(at, p.Start)
		case used, leaving:
			return 0, false
		}
	}
	return fresh, true
}

// carve makes p a used run, and lists what is left on each side. It returns how
// many pages at the start of p may not be zero.
func (h *Heap) carve(p plot) (stale Count) {
	for at := p.first; at < p.End(); {
		r, s := h.RunAt(at), h.record(at).state
		part := between(max(at, p.Start), min(r.End(), p.End()))
		if s == clean {
			h.keep.refault(part.Length)
		} else {
			h.keep.reuse(h.used, h.dirty, part.Length)
			stale = part.End() - p.Start
		}
		h.unlist(r, s)
		h.list(between(r.Start, part.Start), s)
		h.list(between(part.End(), r.End()), s)
		at = r.End()
	}
	h.tag(p.Run, used)
	h.used += p.Length
	h.keep.lowest = min(h.keep.lowest, h.dirty)
	return stale
}
