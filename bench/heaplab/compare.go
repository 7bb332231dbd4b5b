//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/heapwright/heapwright/bench"
	"github.com/heapwright/heapwright/bench/internal/limits"
	"github.com/heapwright/heapwright/bench/internal/units"
	"github.com/heapwright/heapwright/bench/report"
	"github.com/heapwright/heapwright/bench/trace"
)

// job is one run of the command.
type job struct {
	command
	options
	report report.Report
	failed bool
}

// progress replaces the line of progress on a terminal.
func (j *job) progress(text string) {
	const width = 78 // A line that wraps could not be erased.
	if j.terminal {
		fmt.Fprintf(j.stderr, "\r%-*.*s\r", width, width, text)
	}
}

func (j *job) load() (traces []*trace.Trace, err error) {
	defer j.progress("")
	for _, name := range j.workloads {
		t, err := j.workload(name)
		if err != nil {
			return nil, err
		}
		traces = append(traces, t)
	}
	for _, path := range j.files {
		j.progress("reading " + printable(path))
		var t *trace.Trace
		if path == stdinName {
			t, err = j.selection.Read(j.stdin, "stdin")
		} else {
			t, err = j.selection.Open(path)
		}
		if errors.Is(err, trace.ErrTooLong) {
			return nil, fmt.Errorf("%w; -first 1000000 reads only its first million operations", err)
		}
		if err != nil {
			return nil, err
		}
		if t.Len() == 0 {
			return nil, fmt.Errorf("%s allocates nothing%s", t.Name, otherProcesses(t))
		}
		traces = append(traces, t)
	}
	return traces, nil
}

// workload returns a built-in workload, or as much of it as -first asks for.
func (j *job) workload(name string) (*trace.Trace, error) {
	t, err := bench.Workload(name, j.seed)
	if err != nil || j.selection.First == 0 {
		return t, err
	}
	var text bytes.Buffer
	if _, err := t.WriteTo(&text); err != nil {
		return nil, err
	}
	return trace.Selection{First: j.selection.First}.Read(&text, t.Name)
}

// compare measures every design on every trace, and writes the output. After
// an interrupt it writes what it has.
func (j *job) compare(ctx context.Context, traces []*trace.Trace) error {
	var all []comparison
	for i, t := range traces {
		c := j.measure(ctx, t, i, len(traces))
		all = append(all, c)
		if !j.json {
			if _, err := fmt.Fprint(j.stdout, strings.Repeat("\n", min(i, 1)), j.text(c, !slices.ContainsFunc(all[:i], comparison.hasTable))); err != nil {
				return err
			}
		}
		if ctx.Err() != nil {
			break
		}
	}
	if j.json {
		out := json.NewEncoder(j.stdout)
		out.SetIndent("", "  ")
		if err := out.Encode(map[string][]comparison{"traces": all}); err != nil {
			return err
		}
	}
	return j.writePictures()
}

func (j *job) measure(ctx context.Context, t *trace.Trace, index, traces int) comparison {
	defer j.progress("")
	measure := bench.Measure
	if j.draws() {
		measure = j.report.Measure
	}
	config := j.config
	config.Budget = cmp.Or(config.Budget, limits.DefaultBudget(t))
	c := comparison{summary: j.summarise(t), Heap: uint64(config.Heap), Budget: config.Budget.Seconds()}
	designs := j.options.designs
	for i, d := range designs {
		j.progress(fmt.Sprintf("[%d/%d] %s on %s", index*len(designs)+i+1, traces*len(designs), d.Name, printable(t.Name)))
		r := measure(ctx, d, t, config)
		r.Samples = nil // They would be ballast on Go's heap for the traces to come.
		c.results = append(c.results, r)
		j.failed = j.failed || r.Outcome == bench.Failed
		if ctx.Err() != nil {
			break
		}
	}
	for _, r := range c.results {
		c.Rows = append(c.Rows, newRow(r, c.results))
	}
	return c
}

// comparison is the results on one trace.
type comparison struct {
	summary
	Heap   uint64  `json:"heap_bytes"`
	Budget float64 `json:"budget_seconds"`
	Rows   []row   `json:"results"`

	results []bench.Result
}

// row is a result in JSON. It has either all of the figures or none.
type row struct {
	Design  string        `json:"design"`
	Outcome bench.Outcome `json:"outcome"`
	Detail  string        `json:"detail,omitzero"`
	*figures
}

type figures struct {
	NsPerOp     float64 `json:"ns_per_op"`
	Ratio       float64 `json:"ratio_to_go,omitzero"`
	Footprint   uint64  `json:"peak_footprint_bytes"`
	Utilisation float64 `json:"utilisation"`
	Internal    float64 `json:"internal_fragmentation"`
	External    float64 `json:"external_fragmentation"`
}

func newRow(r bench.Result, all []bench.Result) row {
	out := row{Design: r.Design, Outcome: r.Outcome, Detail: r.Detail}
	if r.Outcome == bench.OK {
		out.figures = &figures{r.NsPerOp, r.Ratio(all), r.Footprint, r.Utilisation, r.Internal, r.External}
	}
	return out
}

// hasTable reports whether any design finished.
func (c comparison) hasTable() bool {
	return slices.ContainsFunc(c.results, func(r bench.Result) bool { return r.Outcome == bench.OK })
}

// text is all that heaplab prints about one trace, unless it prints JSON.
func (j *job) text(c comparison, needsLegend bool) string {
	notes, timesRank := c.notes(), c.Ops >= limits.MinOpsToRank
	if !timesRank {
		notes += "  The trace is too short for its times to rank the designs.\n"
	}
	text := fmt.Sprintf("%s, in a heap of %s\n%s\n%s", c.heading(), units.Bytes(c.Heap), notes, table(c.results))
	if needsLegend && c.hasTable() {
		text += legend
	}
	return text + advice(c.results, j.options.designs, timesRank)
}

// printable quotes text that would otherwise steer the terminal.
func printable(text string) string {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(text)
	}
	return text
}
