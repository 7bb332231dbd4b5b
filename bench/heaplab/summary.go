//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/heapwright/heapwright/bench/internal/units"
	"github.com/heapwright/heapwright/bench/trace"
)

// summary is what heaplab says of a trace before any results.
type summary struct {
	Name       string      `json:"name"`
	Ops        int         `json:"operations"`
	PeakLive   uint64      `json:"peak_live_bytes"`
	PeakBlocks int         `json:"peak_live_blocks"`
	Log        *logSummary `json:"log,omitzero"`
	First      int         `json:"first,omitzero"` // the operations that were read, if -first cut the trace
}

// logSummary is a [trace.Log] in JSON.
type logSummary struct {
	Tool     string    `json:"tool"`
	Allocs   int       `json:"allocations"`
	Resizes  int       `json:"resizes"`
	Frees    int       `json:"frees"`
	Skipped  []skip    `json:"skipped"`
	Programs []program `json:"programs,omitzero"`
}

type program struct {
	Process string `json:"process,omitzero"`
	Command string `json:"command,omitzero"`
	Calls   int    `json:"calls"`
	Read    bool   `json:"read"`
}

type skip struct {
	What  string `json:"what"`
	Count int    `json:"count"`
	Line  int    `json:"first_line"`
}

func (j *job) summarise(t *trace.Trace) summary {
	s := summary{Name: t.Name, Ops: t.Len(), PeakLive: t.PeakLive(), PeakBlocks: t.Slots()}
	if log, ok := t.Log(); ok {
		s.Log = &logSummary{log.Tool, log.Allocs, log.Resizes, log.Frees, []skip{}, programsOf(t)}
		for _, skipped := range log.Skipped {
			s.Log.Skipped = append(s.Log.Skipped, skip(skipped))
		}
	}
	if t.Truncated() {
		s.First = j.selection.First
	}
	return s
}

// programsOf returns the program that was read, and then the others from the busiest down.
func programsOf(t *trace.Trace) (programs []program) {
	for _, p := range t.Programs() {
		programs = append(programs, program(p))
	}
	rank := func(p program) int {
		if p.Read {
			return math.MinInt
		}
		return -p.Calls
	}
	slices.SortStableFunc(programs, func(a, b program) int { return cmp.Compare(rank(a), rank(b)) })
	return programs
}

// otherProcesses is the end of an error, if the log has a program to try instead.
func otherProcesses(t *trace.Trace) string {
	if programs := programsOf(t); len(programs) > 1 {
		return fmt.Sprintf(" in process %s: try -process %s", programs[0].Process, programs[1].Process)
	}
	return ""
}

func (p program) name() string { return printable(cmp.Or(p.Command, "an unnamed program")) }

func (s summary) heading() string {
	return fmt.Sprintf("%s: %s operations, at most %s live", printable(s.Name), units.Count(s.Ops), units.Bytes(s.PeakLive))
}

// notes returns the lines that go under the heading.
func (s summary) notes() string {
	text := s.Log.text()
	if s.First > 0 {
		text += fmt.Sprintf("  Stopped after the first %s operations, and freed the blocks that were live.\n", units.Count(s.First))
	}
	return text
}

// text says what a log held. It is empty if l is nil.
func (l *logSummary) text() string {
	if l == nil {
		return ""
	}
	var text strings.Builder
	const mostListed = 6
	for _, p := range l.Programs[:min(len(l.Programs), mostListed)] {
		switch {
		case !p.Read:
			fmt.Fprintf(&text, "  Not read: %s (calls: %s); -process %s reads it\n", p.name(), units.Count(p.Calls), p.Process)
		case p.Process != "":
			fmt.Fprintf(&text, "  Program: %s, in process %s\n", p.name(), p.Process)
		default:
			fmt.Fprintf(&text, "  Program: %s\n", p.name())
		}
	}
	if more := len(l.Programs) - mostListed; more > 0 {
		fmt.Fprintf(&text, "  Not read: %s more; -json lists them\n", units.Count(more))
	}
	if l.Programs != nil && !slices.ContainsFunc(l.Programs, func(p program) bool { return p.Command != "" }) {
		text.WriteString("  Warning: the log names no program, as under valgrind -q. If this process called exec, two programs are added up.\n")
	}
	fmt.Fprintf(&text, "  From %s: allocations %s, resizes %s, frees %s\n", l.Tool, units.Count(l.Allocs), units.Count(l.Resizes), units.Count(l.Frees))
	for _, s := range l.Skipped {
		fmt.Fprintf(&text, "  Skipped %s: %s, from line %d\n", s.What, units.Count(s.Count), s.Line)
	}
	return text.String()
}
