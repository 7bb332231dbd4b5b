package arena

// A source grows from its start, but some designs also work down from its end.

// committer is a source that can make any of its pages usable, as a region of
// package vmem can.
type committer interface {
	PageSize() uintptr
	Commit(offset, length uintptr) error
}

// Below returns the highest offset at which size bytes with the given
// alignment end at or before end, and whether there is one.
func (a *Arena) Below(end Offset, size, align uintptr) (Offset, bool) {
	if size > uintptr(end) {
		return 0, false
	}
	start := end - Offset(size)
	excess := Offset((uintptr(a.base) + uintptr(start)) & (align - 1))
	return start - excess, excess <= start
}

// EnsureBack makes the bytes from start to Cap usable. A source that can commit
// pages anywhere commits only the last ones. Any other has to grow to its
// capacity, which touches none of its bytes.
func (a *Arena) EnsureBack(start Offset) error {
	need := a.cap - uintptr(start)
	if need <= a.backLen || a.len == a.cap {
		return nil
	}
	src, ok := a.src.(committer)
	if !ok {
		return a.Ensure(start, need)
	}
	return a.stepOrExactly(a.backLen, need, func(n uintptr) error { return a.commitBack(src, n) })
}

// commitBack commits what is still missing of the last n bytes.
func (a *Arena) commitBack(src committer, n uintptr) error {
	// These offsets are the source's.
	end := a.skip + a.cap
	from, to := (end-n)&^(src.PageSize()-1), a.src.Cap()
	if a.backLen > 0 {
		to = end - a.backLen
	}
	if err := src.Commit(from, to-from); err != nil {
		return err
	}
	a.backLen = min(end-from, a.cap)
	return nil
}
