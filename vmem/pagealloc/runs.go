//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package pagealloc

import (
	"fmt"
	"slices"
	"sort"
)

// run is the pages of the region from the offset start up to end.
type run struct{ start, end uintptr }

func (r run) len() uintptr { return r.end - r.start }

func (r run) String() string { return fmt.Sprintf("[%#x, %#x)", r.start, r.end) }

// runSet is a set of pages.
type runSet struct {
	runs  []run   // in order; none is empty, and none touches the next
	bytes uintptr // the sum of their lengths
}

// after returns the index of the first run that ends after off.
func (s *runSet) after(off uintptr) int {
	return sort.Search(len(s.runs), func(i int) bool { return s.runs[i].end > off })
}

// add adds r, of which no page is in the set.
func (s *runSet) add(r run) {
	if r.len() == 0 {
		return
	}
	s.bytes += r.len()
	from := s.after(r.start)
	to := from
	if from > 0 && s.runs[from-1].end == r.start {
		from--
		r.start = s.runs[from].start
	}
	if to < len(s.runs) && s.runs[to].start == r.end {
		r.end = s.runs[to].end
		to++
	}
	s.runs = slices.Replace(s.runs, from, to, r)
}

// remove removes those pages of r that are in the set.
func (s *runSet) remove(r run) {
	if !s.overlaps(r) {
		return
	}
	from := s.after(r.start)
	to := from
	for ; to < len(s.runs) && s.runs[to].start < r.end; to++ {
		s.bytes -= min(s.runs[to].end, r.end) - max(s.runs[to].start, r.start)
	}
	kept := make([]run, 0, 2)
	if first := s.runs[from]; first.start < r.start {
		kept = append(kept, run{first.start, r.start})
	}
	if last := s.runs[to-1]; r.end < last.end {
		kept = append(kept, run{r.end, last.end})
	}
	s.runs = slices.Replace(s.runs, from, to, kept...)
}

// overlaps reports whether any page of r is in the set.
func (s *runSet) overlaps(r run) bool {
	i := s.after(r.start)
	return r.len() > 0 && i < len(s.runs) && s.runs[i].start < r.end
}

// contains reports whether every page of r, which is not empty, is in the set.
func (s *runSet) contains(r run) bool {
	i := s.after(r.start)
	return i < len(s.runs) && s.runs[i].start <= r.start && r.end <= s.runs[i].end
}

// firstFit returns the lowest run of n bytes in the set whose start, added to
// base, is a multiple of align.
func (s *runSet) firstFit(n, base, align uintptr) (run, bool) {
	for _, r := range s.runs {
		if pad := -(base + r.start) & (align - 1); n <= r.len() && pad <= r.len()-n {
			return run{r.start + pad, r.start + pad + n}, true
		}
	}
	return run{}, false
}
