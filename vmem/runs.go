//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"iter"
	"slices"

	"github.com/heapwright/heapwright/internal/host"
)

// run is pages of a region that lie on consecutive frames and have the same
// flags. To the host it is one mapping. A run with no flags stands for a gap.
type run struct {
	span
	frame PhysAddr // of the first page
	flags Flags
}

func (r run) committed() bool                { return r.flags != 0 }
func (r run) frameOf(linear uint64) PhysAddr { return r.frame + PhysAddr(linear-r.start) }
func (r run) frames() span                   { return physSpan(r.frame, r.size()) }

// part returns the part of r within s, which it must overlap.
func (r run) part(s span) run {
	s = r.clip(s)
	return run{s, r.frameOf(s.start), r.flags}
}

func (r run) access() host.Access {
	if r.flags&Writable != 0 {
		return host.ReadWrite
	}
	return host.ReadOnly
}

func (r run) continues(prev run) bool {
	return r.start == prev.end && r.frame == prev.frameOf(r.start) && r.flags == prev.flags
}

// runs is a region's committed pages, in address order. No run continues the
// one before it.
type runs []run

// search returns the index of the first run that ends after linear.
func (rs runs) search(linear uint64) int {
	lo, hi := 0, len(rs)
	for lo < hi {
		if mid := int(uint(lo+hi) / 2); rs[mid].end <= linear {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo
}

// at returns the run or the gap that starts at s.start, cut off at s.end.
func (rs runs) at(s span) run {
	i := rs.search(s.start)
	switch {
	case i == len(rs):
		return run{span: s}
	case rs[i].start > s.start:
		return run{span: span{s.start, min(s.end, rs[i].start)}}
	}
	return rs[i].part(s)
}

// tile yields the runs and gaps that make up s.
func (rs runs) tile(s span) iter.Seq[run] {
	return func(yield func(run) bool) {
		for rest := s; rest.size() > 0; {
			r := rs.at(rest)
			if !yield(r) {
				return
			}
			rest.start = r.end
		}
	}
}

// appendIn appends the runs in s, without the gaps.
func (rs runs) appendIn(into runs, s span) runs {
	for r := range rs.tile(s) {
		if r.committed() {
			into = append(into, r)
		}
	}
	return into
}

// edges counts the addresses in s, or at its end, where a run starts or ends.
// Each parts one host mapping from the next.
func (rs runs) edges(s span) (n int) {
	inside := func(linear uint64) bool { return s.start <= linear && linear <= s.end }
	for i := max(rs.search(s.start)-1, 0); i < len(rs) && rs[i].start <= s.end; i++ {
		if inside(rs[i].start) && (i == 0 || rs[i-1].end != rs[i].start) {
			n++
		}
		if inside(rs[i].end) {
			n++
		}
	}
	return n
}

// replace makes with the runs of s.
func (rs *runs) replace(s span, with ...run) {
	i := rs.cut(s.start)
	j := rs.cut(s.end)
	all := slices.Replace(*rs, i, j, with...)

	// Merge the new runs with each other and with a neighbour on each side.
	last, end := max(i-1, 0), min(i+len(with)+1, len(all))
	for k := last + 1; k < end; k++ {
		if all[k].continues(all[last]) {
			all[last].end = all[k].end
		} else {
			last++
			all[last] = all[k]
		}
	}
	*rs = slices.Delete(all, min(last+1, end), end)
}

// cut splits a run that straddles linear, and returns the index of the first
// run that starts there or later.
func (rs *runs) cut(linear uint64) int {
	i := rs.search(linear)
	if i == len(*rs) || (*rs)[i].start >= linear {
		return i
	}
	r := (*rs)[i]
	(*rs)[i].end = linear
	*rs = slices.Insert(*rs, i+1, r.part(span{linear, r.end}))
	return i + 1
}
