package pages

// Trim gives every dirty page to the host. Pages that the host does not take
// stay dirty.
func (h *Heap) Trim() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.keep.forget()
	_ = h.purge(0)
}

// Discard gives the host the whole host pages among the bytes from offset start
// up to end, which lie in a used run and hold nothing. They may or may not read
// as zero afterwards, and still count toward the footprint.
func (h *Heap) Discard(start, end uintptr) {
	base := h.dataOf(run{}).start
	_ = h.discard(extent{base + start, base + end}.inner(h.hostPage))
}

// shed purges the dirty pages that are not worth keeping. If the host refuses,
// the next free tries again.
func (h *Heap) shed() {
	if most, target := h.keep.allowance(h.used); h.dirty > most {
		before := h.dirty
		_ = h.purge(target)
		h.keep.purged(before - h.dirty)
	}
}

// age is called by the retention's timer.
func (h *Heap) age() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.closed {
		h.keep.age()
		h.shed()
	}
}

// purge makes dirty pages clean, the oldest first, until target are left.
func (h *Heap) purge(target Count) error {
	for h.dirty > target {
		// Runs are carved from the front, so their back is needed last.
		r := h.runAt(h.ages.last)
		n := min(r.length, h.dirty-target)
		back := run{r.end() - n, n}
		if err := h.wipe(back, n == r.length); err != nil {
			return err
		}
		h.unlist(r, dirty)
		h.list(run{r.start, r.length - n}, dirty)
		stale := h.recordsOf(back)
		h.mergeClean(back, extent{stale.start - recordSize, stale.end + recordSize})
	}
	return nil
}

// wipe makes the bytes of r zero, by giving them to the host where it can.
// A host page may be larger than one of ours: then it goes only if r shares it
// with nothing but clean pages, and otherwise r's part is cleared by hand.
func (h *Heap) wipe(r run, whole bool) error {
	start := r.start
	if whole { // or else the page before r is dirty, and has no record yet
		start = h.before(r.start, clean).start
	}
	free := h.dataOf(run{start, h.after(r.end(), clean).end() - start})
	data := h.dataOf(r)
	given := data.outer(h.hostPage).within(free.inner(h.hostPage))
	if err := h.discard(given); err != nil {
		return err
	}
	h.zero(extent{data.start, min(given.start, data.end)})
	h.zero(extent{max(given.end, data.start), data.end})
	return nil
}

// mergeClean merges r with its clean neighbours, and gives the host those of
// the stale records that end up inside the result.
func (h *Heap) mergeClean(r run, stale extent) {
	start := h.before(r.start, clean).start
	h.merge(r, clean)
	if stale.len() > 0 {
		// Inner records need not be zero, so a refusal costs only memory.
		_ = h.discard(stale.outer(h.hostPage).within(h.hollowOf(h.runAt(start))))
	}
}

func (h *Heap) discard(e extent) error {
	if e.len() == 0 {
		return nil
	}
	return h.region.Discard(e.start, e.len())
}
