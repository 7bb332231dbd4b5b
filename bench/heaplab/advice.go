//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/heapwright/heapwright/bench"
	"github.com/heapwright/heapwright/bench/internal/units"
)

// What heaplab says under a table: who is missing from it, what its columns
// mean, and which designs to pick.

const legend = `
Columns (lower is better, except for utilisation):
  ns/op        nanoseconds for one allocation, resize or free
  vs go        that time divided by the time of Go's own heap
  utilisation  the most bytes that the program held, as a share of the footprint
  internal     the share of the footprint that is rounding and headers
  external     the share that is holes, caches and bookkeeping
  footprint    the most memory that the design held
`

// table returns a row for each design that finished, and a line for the others.
// A failure is a fault, so it gets a line of its own.
func table(results []bench.Result) string {
	var finished []bench.Result
	var unfinished []string
	var failures string
	for _, r := range results {
		switch r.Outcome {
		case bench.OK:
			finished = append(finished, r)
		case bench.Failed:
			failures += fmt.Sprintf("FAILED: %s: %s\n", r.Design, r.Detail)
		default:
			unfinished = append(unfinished, fmt.Sprintf("%s (%s: %s)", r.Design, r.Outcome, r.Detail))
		}
	}
	var parts []string
	if finished != nil {
		parts = append(parts, bench.Table(finished))
	}
	if unfinished != nil {
		parts = append(parts, "Did not finish, which is not an error: "+strings.Join(unfinished, "; ")+"\n")
	}
	if failures != "" {
		parts = append(parts, failures)
	}
	return strings.Join(parts, "\n")
}

// A goal is something to choose a design for.
type goal struct {
	name  string
	timed bool // it makes no sense unless times can rank the designs
	// admits reports whether a design may be picked, given the smallest footprint.
	admits func(r bench.Result, smallest uint64) bool
}

// The pick for a goal is the fastest design that it admits.
var goals = []goal{
	{"For speed", true, func(bench.Result, uint64) bool { return true }},
	{"For memory", false, func(r bench.Result, smallest uint64) bool {
		return r.Footprint <= smallest+smallest/50 // 2% more is a tie.
	}},
	{"For goroutines that share it", true, func(r bench.Result, _ uint64) bool {
		return slices.Contains([]string{bench.Baseline, "sync.Pool", "offheap"}, r.Design)
	}},
}

// advice returns a pick for each goal with its reasons, or "" if there is no choice.
func advice(results []bench.Result, designs []bench.Design, timesRank bool) string {
	// A result with a caveat is of a design that could not serve the trace twice.
	sound := slices.DeleteFunc(slices.Clone(results), func(r bench.Result) bool { return r.Outcome != bench.OK || r.Detail != "" })
	if len(sound) < 2 {
		return ""
	}
	slices.SortStableFunc(sound, func(a, b bench.Result) int { return cmp.Compare(a.Footprint, b.Footprint) })
	smallest := sound[0].Footprint
	if timesRank {
		slices.SortStableFunc(sound, func(a, b bench.Result) int { return cmp.Compare(a.NsPerOp, b.NsPerOp) })
	}

	text := "\nWhat to pick for this trace:\n"
	for _, g := range goals {
		var admitted []bench.Result
		for _, r := range sound {
			if g.admits(r, smallest) {
				admitted = append(admitted, r)
			}
		}
		if g.timed && (!timesRank || len(admitted) < 2) {
			continue
		}
		pick := admitted[0]
		text += fmt.Sprintf("  %s: %s (%s)\n    It holds %s, and %s of that is the program's data.", g.name, pick.Design,
			about(designs, pick.Design), units.Bytes(pick.Footprint), units.Percent(pick.Utilisation))
		if ratio := pick.Ratio(results); timesRank && ratio > 0 && pick.Design != bench.Baseline {
			text += fmt.Sprintf(" It takes %.0f%% of the time of Go's heap.", 100*ratio)
		}
		text += "\n"
	}
	return text
}

func about(designs []bench.Design, name string) string {
	return designs[slices.IndexFunc(designs, func(d bench.Design) bool { return d.Name == name })].About
}
