//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"errors"
	"fmt"
	"slices"
)

// Grow commits the pages from Len up to size, rounded up to a whole page, and
// makes that the new Len. It does nothing if Len is at least size.
func (r *Region) Grow(size uintptr) error {
	if size != 0 && size <= r.Len() {
		return nil
	}
	m := r.space.mem
	m.mu.Lock()
	defer m.mu.Unlock()
	old := r.Len()
	switch {
	case r.closed:
		return opError("grow region", r.addr(0), ErrClosed)
	case size > r.Cap():
		return opError("grow region", r.addr(0), fmt.Errorf("%w: %d bytes are more than its size, %d", ErrOutOfRange, size, r.Cap()))
	case size <= old:
		return nil
	}
	end := roundUp(uint64(size), m.hostPage)
	if err := r.commit("grow region at", span{r.pages.start + uint64(old), r.pages.start + end}); err != nil {
		return err
	}
	r.len.Store(uintptr(end))
	return nil
}

// Commit maps a range for reading and writing. Pages that were committed keep
// their bytes, and the others read as zero.
func (r *Region) Commit(offset, length uintptr) error {
	return r.onRange("commit", offset, length, r.commit)
}

// Decommit unmaps a range, so that any access faults, and returns its memory to
// the host. The range may hold pages that are not committed. It can fail for
// want of host mappings, since it may split one.
func (r *Region) Decommit(offset, length uintptr) error {
	return r.onRange("decommit", offset, length, r.decommit)
}

// Discard returns the memory of the committed pages in a range to the host at
// once. They stay mapped as they were, and read as zero, as do their aliases.
// Unlike Decommit it changes no table and costs no host mapping.
func (r *Region) Discard(offset, length uintptr) error {
	return r.onRange("discard", offset, length, r.discard)
}

// Protect sets the flags of a range, which must be wholly committed. Without
// [Writable], a write faults through a pointer and in either mode. [Present]
// and [User] are implied, and [Huge], [Accessed] and [Dirty] are ignored. The
// other flags matter only to the emulated MMU.
func (r *Region) Protect(offset, length uintptr, f Flags) error {
	return r.onRange("protect", offset, length, func(op string, pages span) error {
		err := f.check()
		if f&NoExecute != 0 && !r.space.control.NoExecute {
			err = fmt.Errorf("%w: NoExecute is turned off", ErrOutOfRange)
		}
		if err != nil {
			return opError(op, r.addr(offset), err)
		}
		if err := r.require(op, pages, true); err != nil {
			return err
		}
		r.new = r.runs.appendIn(r.new[:0], pages)
		for i := range r.new {
			r.new[i].flags = f&^(Huge|usage) | Present | User
		}
		return r.change(op, pages, 0, func() error {
			at, n := r.hostRange(pages)
			return r.window.Protect(at, n, r.new[0].access())
		})
	})
}

// onRange runs an operation on the pages of a range, under the lock.
func (r *Region) onRange(op string, offset, length uintptr, do func(op string, pages span) error) error {
	r.space.mem.mu.Lock()
	defer r.space.mem.mu.Unlock()
	pages, err := r.pagesAt(op, offset, length)
	if err != nil || length == 0 {
		return err
	}
	return do(op, pages)
}

func (r *Region) pagesAt(op string, offset, length uintptr) (span, error) {
	err := ErrClosed
	if !r.closed {
		err = checkBounds(uint64(offset), uint64(length), r.space.mem.hostPage, r.pages.size())
	}
	start := r.pages.start + uint64(offset)
	return span{start, start + uint64(length)}, opError(op, r.addr(offset), err)
}

// require checks that every page is committed, or that none is.
func (r *Region) require(op string, pages span, committed bool) error {
	for run := range r.runs.tile(pages) {
		switch {
		case run.committed() == committed:
		case committed:
			return opError(op, signExtend(run.start), ErrNotMapped)
		default:
			return opError(op, signExtend(run.start), errMappedTo(run.frame))
		}
	}
	return nil
}

// hostRange returns the offset and the length of pages in the window.
func (r *Region) hostRange(pages span) (offset, length uintptr) {
	return uintptr(r.frames.start + pages.start - r.pages.start), uintptr(pages.size())
}

func (r *Region) commit(op string, pages span) error {
	if r.Shared() {
		return r.commitShared(op, pages)
	}
	at, n := r.hostRange(pages)
	r.new = append(r.new[:0], run{pages, PhysAddr(at), regionFlags})
	return r.change(op, pages, 0, func() error { return r.window.Commit(at, n) })
}

func (r *Region) decommit(op string, pages span) error {
	if r.Shared() {
		return r.decommitShared(op, pages)
	}
	return r.unmap(op, pages)
}

// unmap takes pages out of the table and the window, and leaves frames alone.
func (r *Region) unmap(op string, pages span) error {
	r.new = r.new[:0]
	return r.change(op, pages, 0, func() error { return r.window.Decommit(r.hostRange(pages)) })
}

func (r *Region) discard(op string, pages span) error {
	r.old = r.runs.appendIn(r.old[:0], pages)
	defer r.space.mem.flushUntrusted() // the pages may have held someone's tables
	return opError(op, signExtend(pages.start), r.zero(r.old))
}

// zero returns the memory of some runs to the host, and zeroes all or none.
// The first that goes cannot be brought back, so if the host refuses a later
// one, that is cleared in place.
func (r *Region) zero(rs runs) error {
	m := r.space.mem
	for i, run := range rs {
		var err error
		if r.Shared() {
			err = m.wipe(run.frames())
		} else {
			err = r.window.Discard(uintptr(run.frame), uintptr(run.size()), run.access())
		}
		if err != nil && i > 0 {
			err = r.clearInPlace(run)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *Region) clearInPlace(run run) error {
	if !r.Shared() && run.flags&Writable == 0 {
		// The arena is as read-only as the page, which leaves only another try.
		return r.window.Discard(uintptr(run.frame), uintptr(run.size()), run.access())
	}
	clear(r.space.mem.bytes(run.frames()))
	return nil
}

// change makes r.new the runs of pages: in the record, on the host and in the
// table, or in none of them. All that can be refused comes before onHost, which
// makes the host's part of the change and frees the given number of frames.
func (r *Region) change(op string, pages span, frees int, onHost func() error) error {
	m := r.space.mem
	if r.old = r.runs.appendIn(r.old[:0], pages); slices.Equal(r.old, r.new) {
		return nil
	}
	if !r.Shared() {
		at, n := r.hostRange(pages)
		m.editor.changing = physSpan(PhysAddr(at), uint64(n))
		defer func() { m.editor.changing = span{} }()
	}
	before := r.runs.edges(pages)
	r.runs.replace(pages, r.new...)
	mappings := r.runs.edges(pages) - before

	tables, err := m.editor.plan(r.space, op, pages, &r.runs)
	if err == nil {
		err = opError(op, signExtend(pages.start), r.changeHost(pages, mappings, tables-frees, onHost))
	}
	if err != nil {
		m.unstock(0)
		r.runs.replace(pages, r.old...)
		return err
	}
	// Only tampered tables can make these fail.
	return errors.Join(m.stock(tables), m.editor.apply())
}

func (r *Region) changeHost(pages span, mappings, tables int, onHost func() error) error {
	if err := r.space.mem.stock(tables); err != nil {
		return err
	}
	if err := hostMappings.add(mappings); err != nil {
		return err
	}
	err := onHost()
	if err != nil {
		hostMappings.remove(mappings)
		if undo := r.restoreHost(pages); undo != nil {
			err = fmt.Errorf("%w; and to undo it: %w", err, undo)
		}
	}
	return err
}

// restoreHost makes the window show r.old again. Even one system call can fail
// partway, if it spans several host mappings.
func (r *Region) restoreHost(pages span) error {
	for run := range r.old.tile(pages) {
		var err error
		switch at, n := r.hostRange(run.span); {
		case !run.committed():
			err = r.window.Decommit(at, n)
		case r.Shared():
			err = r.show(run)
		default:
			err = r.window.Protect(at, n, run.access())
		}
		if err != nil {
			return err
		}
	}
	return nil
}
