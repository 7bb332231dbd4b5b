//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

// Package report draws what allocators do with a trace: speed against
// utilisation, memory over time, and a map of each heap's addresses.
//
// The maps come from the pointers that an allocator returns and from nothing
// else, so any [bench.Design] gets one.
package report

import (
	"cmp"
	"context"
	"errors"

	"github.com/heapwright/heapwright/bench"
	"github.com/heapwright/heapwright/bench/internal/limits"
	"github.com/heapwright/heapwright/bench/trace"
)

// Report collects measurements to draw. The zero value is an empty report.
// It can draw up to 400 of them, in a page of under 5 MB.
type Report struct {
	sections []*section
	runs     int
}

// A section is the runs on one trace.
type section struct {
	trace *trace.Trace
	runs  []run
}

type run struct {
	bench.Result
	About string
	heap  *heapMap // nil if the design placed no block
}

// Measure is [bench.Measure], and also adds the result to the report. It
// replays the trace once more, to map the heap.
func (r *Report) Measure(ctx context.Context, d bench.Design, t *trace.Trace, c bench.Config) bench.Result {
	result := bench.Measure(ctx, d, t, c)
	if t == nil {
		return result
	}
	entry := run{Result: result, About: d.About}
	if result.Outcome != bench.Failed && t.Len() > 0 {
		budget := cmp.Or(c.Budget, limits.DefaultBudget(t))
		if result.Outcome != bench.TooSlow {
			budget *= 4 // Mapping adds to a pass, and this one deserves to finish.
		}
		ctx, cancel := context.WithTimeout(ctx, budget)
		defer cancel()
		entry.heap = mapHeap(ctx, d, t, cmp.Or(c.Heap, bench.DefaultHeap))
	}
	r.add(t, entry)
	return result
}

func (r *Report) add(t *trace.Trace, entry run) {
	r.runs++
	for _, s := range r.sections {
		if s.trace == t {
			s.runs = append(s.runs, entry)
			return
		}
	}
	r.sections = append(r.sections, &section{t, []run{entry}})
}

func (r *Report) drawable() error {
	switch {
	case r.runs == 0:
		return errors.New("report: nothing has been measured")
	case r.runs > limits.MaxRuns:
		return errors.New("report: too many measurements for one page")
	}
	return nil
}
