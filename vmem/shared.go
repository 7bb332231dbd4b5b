//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// Regions on shared memory. The memory is a file, which the arena shows whole
// and in order. A region's window shows its frames again, in the region's order:
//
//	window │ a │ b │   │ c │ a │      pages; the last is an alias
//	arena  │ c │   │ a │ b │   │ T │  frames; T is a table

// Alias maps the pages at to on the frames of those at from, with the same
// flags, so that both show the same bytes. A frame is freed when its last page
// is decommitted. The pages at from must all be committed and those at to must
// not be. On private memory Alias fails with [errors.ErrUnsupported].
func (r *Region) Alias(to, from, length uintptr) error {
	return r.onRanges("alias", to, from, length, func(op string, dst, src span) error {
		err := r.duplicate(op, dst, src, r.show)
		r.aliased = r.aliased || err == nil
		return err
	})
}

// Move gives the frames and flags of the pages at from to those at to, and
// leaves from decommitted. No byte is copied. The pages at from must all be
// committed and those at to must not be, so the two cannot overlap. On private
// memory Move fails with [errors.ErrUnsupported].
//
// If the host refuses both the move and its undoing, the pages at to are left
// as aliases of those at from, until they are decommitted.
func (r *Region) Move(to, from, length uintptr) error {
	return r.onRanges("move", to, from, length, func(op string, dst, src span) error {
		err := r.duplicate(op, dst, src, func(run run) error {
			at, n := r.hostRange(run.span)
			return r.window.RemapFile(at, at-to+from, n, r.space.mem.file, uintptr(run.frame), run.access())
		})
		if err != nil {
			return err
		}
		if err = r.unmap(op, src); err != nil {
			if undo := r.unmap(op, dst); undo != nil {
				r.aliased = true
				return fmt.Errorf("%w; and the pages are left at both addresses: %w", err, undo)
			}
		}
		return err
	})
}

var errPrivate = fmt.Errorf("%w on private memory", errors.ErrUnsupported)

// onRanges is onRange for an operation from committed pages to vacant ones.
func (r *Region) onRanges(op string, to, from, length uintptr, do func(op string, dst, src span) error) error {
	if !r.Shared() {
		return opError(op, r.addr(from), errPrivate)
	}
	return r.onRange(op, from, length, func(op string, src span) error {
		dst, err := r.pagesAt(op, to, length)
		if err == nil {
			err = cmp.Or(r.require(op, src, true), r.require(op, dst, false))
		}
		if err != nil {
			return err
		}
		return do(op, dst, src)
	})
}

// duplicate maps dst as src is mapped, with show to tell the host of each run.
func (r *Region) duplicate(op string, dst, src span, show func(run) error) error {
	r.new = r.runs.appendIn(r.new[:0], src)
	for i := range r.new {
		r.new[i].start += dst.start - src.start
		r.new[i].end += dst.start - src.start
	}
	return r.change(op, dst, 0, func() error { return r.showNew(show) })
}

// show maps a run in the window.
func (r *Region) show(run run) error {
	at, n := r.hostRange(run.span)
	return r.window.MapFile(at, n, r.space.mem.file, uintptr(run.frame), run.access())
}

// showNew calls show for the runs that the change alters.
func (r *Region) showNew(show func(run) error) error {
	for _, run := range r.new {
		if r.old.at(run.span) == run {
			continue
		}
		if err := show(run); err != nil {
			return err
		}
	}
	return nil
}

func (r *Region) commitShared(op string, pages span) (err error) {
	m := r.space.mem
	r.new = r.new[:0]
	for run := range r.runs.tile(pages) {
		if run.committed() {
			run.flags = regionFlags
			r.new = append(r.new, run)
		} else if r.new, err = m.takeScattered(r.new, run.span); err != nil {
			err = opError(op, signExtend(run.start), err)
			break
		}
	}
	if err == nil {
		err = r.change(op, pages, 0, func() error { return r.showNew(r.show) })
	}
	if err != nil {
		for _, run := range r.new {
			if !r.runs.at(run.span).committed() {
				m.release(run.frames())
			}
		}
	}
	return err
}

func (r *Region) decommitShared(op string, pages span) error {
	orphans := r.orphans(pages)
	var frees uint64
	for _, run := range orphans {
		frees += run.size() / PageSize
	}
	r.new = r.new[:0]
	return r.change(op, pages, int(frees), func() error {
		if err := r.window.Decommit(r.hostRange(pages)); err != nil {
			return err
		}
		if err := r.zero(orphans); err != nil {
			return err
		}
		for _, run := range orphans {
			r.space.mem.release(run.frames())
		}
		return nil
	})
}

// orphans returns runs that hold, once each, the frames that pages map and no
// other page does.
func (r *Region) orphans(pages span) runs {
	r.leaving = r.runs.appendIn(r.leaving[:0], pages)
	if !r.aliased {
		return r.leaving
	}
	// With physical addresses for their spans, runs make a set of frames.
	var set runs
	slices.SortFunc(r.leaving, func(a, b run) int { return cmp.Compare(a.frame, b.frame) })
	for _, l := range r.leaving {
		set.replace(l.frames(), run{l.frames(), l.frame, regionFlags})
	}
	for _, rest := range [...]span{{r.pages.start, pages.start}, {pages.end, r.pages.end}} {
		for staying := range r.runs.tile(rest) {
			if staying.committed() {
				set.replace(staying.frames())
			}
		}
	}
	return set
}
