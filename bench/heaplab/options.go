//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/heapwright/heapwright/bench"
	"github.com/heapwright/heapwright/bench/internal/limits"
	"github.com/heapwright/heapwright/bench/internal/units"
	"github.com/heapwright/heapwright/bench/trace"
)

const (
	stdinName       = "-"
	defaultWorkload = "sqlite"
)

type options struct {
	files, workloads []string
	designs          []bench.Design
	config           bench.Config
	selection        trace.Selection
	seed             uint64
	html, svg, save  string
	json, list       bool

	designPatterns, workloadPatterns names
}

func (o *options) flags() *flag.FlagSet {
	f := flag.NewFlagSet("heaplab", flag.ContinueOnError)
	f.SetOutput(io.Discard)
	o.config.Heap = min(bench.DefaultHeap, limits.MaxHeap())
	f.Var(&o.designPatterns, "designs", "`names` of designs to compare, with commas; * matches any text, and all is\nevery design with every policy (default: each with its default policy)")
	f.Var(&o.workloadPatterns, "workloads", "`names` of built-in workloads to replay, or all (default: sqlite, if no file is given)")
	f.Uint64Var(&o.seed, "seed", 1, "`number` that seeds the synthetic workloads")
	f.Var((*byteSize)(&o.config.Heap), "heap", "the most memory that a design gets: a `size` such as 100KiB or 2GiB")
	f.Var((*duration)(&o.config.Budget), "budget", "the longest `time` that a design may take for one pass, such as 500ms or 1m\n(default: in step with the trace, about 1s for sqlite)")
	f.StringVar(&o.selection.Process, "process", "", "the `id` of the process to read in a log of valgrind; 71.2 is the second program\nthat process 71 ran (default: the first to make a call)")
	f.IntVar(&o.selection.First, "first", 0, "read only this `number` of operations from the start of each trace (default: all)")
	f.BoolVar(&o.json, "json", false, "print JSON in place of tables")
	f.StringVar(&o.html, "html", "", "also write a page of charts and heap maps to `file`")
	f.StringVar(&o.svg, "svg", "", "also write a picture of the heap maps to `file`")
	f.StringVar(&o.save, "save", "", "write the trace to `file`, which ends in .rep or .rep.gz, and replay nothing")
	f.BoolVar(&o.list, "list", false, "list the designs, their policies and the workloads")
	return f
}

func parseOptions(args []string, known []bench.Design) (o options, err error) {
	// Flags may come after files, up to a "--".
	for f := o.flags(); len(args) > 0; {
		if err := f.Parse(args); err != nil {
			return o, err
		}
		rest := f.Args()
		if parsed := len(args) - len(rest); len(rest) == 0 || parsed > 0 && args[parsed-1] == "--" {
			o.files = append(o.files, rest...)
			break
		}
		o.files, args = append(o.files, rest[0]), rest[1:]
	}
	if o.designs, err = chooseDesigns(o.designPatterns, known); err != nil {
		return o, err
	}
	if o.workloads, err = choose("workload", o.workloadPatterns, bench.Workloads()); err != nil {
		return o, err
	}
	if o.traces() == 0 && o.save == "" {
		o.workloads = []string{defaultWorkload}
	}
	return o, o.check()
}

func (o *options) check() error {
	if o.config.Budget < 0 {
		return errors.New("the budget is negative")
	}
	if o.selection.First < 0 {
		return errors.New("-first is negative")
	}
	if o.selection.Process != "" && len(o.files) == 0 {
		return errors.New("-process needs a log of valgrind to read")
	}
	if first := slices.Index(o.files, stdinName); first >= 0 && slices.Contains(o.files[first+1:], stdinName) {
		return errors.New("standard input can be read only once")
	}
	if o.html != "" && o.html == o.svg {
		return errSamePicture
	}
	for _, path := range []string{o.html, o.svg} {
		// As in "heaplab -html my.rep", where the page's name was forgotten.
		if isRepName(path) || strings.HasPrefix(path, "-") {
			return fmt.Errorf("-html and -svg take the name of a file to write, and %q does not look like one", path)
		}
	}
	if runs := len(o.designs) * o.traces(); o.draws() && runs > limits.MaxRuns {
		return fmt.Errorf("a picture holds %d maps, not %d: choose fewer designs or traces", limits.MaxRuns, runs)
	}
	if o.save != "" {
		return o.checkSave()
	}
	return nil
}

func (o *options) checkSave() error {
	switch {
	case !isRepName(o.save): // As in "heaplab -save my.log", which would lose the log.
		return fmt.Errorf("-save takes the name of a file to write, which ends in .rep or .rep.gz, and %q does not", o.save)
	case o.traces() != 1:
		return fmt.Errorf("-save takes one trace, not %d, as in: heaplab -save my.rep my.log", o.traces())
	case o.draws() || o.json:
		return errors.New("-save replays nothing, so it cannot go with -html, -svg or -json")
	}
	return nil
}

func isRepName(path string) bool {
	return strings.HasSuffix(strings.TrimSuffix(strings.ToLower(path), ".gz"), ".rep")
}

func (o *options) traces() int { return len(o.files) + len(o.workloads) }

func (o *options) draws() bool { return o.html != "" || o.svg != "" }

// chooseDesigns puts the baseline first, whether or not it was asked for.
func chooseDesigns(patterns []string, known []bench.Design) ([]bench.Design, error) {
	var all []string
	for _, d := range known {
		all = append(all, d.Name)
	}
	chosen := slices.DeleteFunc(slices.Clone(all), isPolicy)
	if len(patterns) > 0 {
		var err error
		if chosen, err = choose("design", append([]string{bench.Baseline}, patterns...), all); err != nil {
			return nil, err
		}
	}
	var designs []bench.Design
	for _, name := range chosen {
		designs = append(designs, known[slices.Index(all, name)])
	}
	return designs, nil
}

func isPolicy(design string) bool { return strings.Contains(design, ":") }

// choose returns the known names that the patterns match, in the order of the
// patterns, and each once.
func choose(what string, patterns, known []string) (chosen []string, err error) {
	for _, pattern := range patterns {
		matched := false
		for _, name := range known {
			if ok, _ := path.Match(strings.ToLower(pattern), strings.ToLower(name)); ok || pattern == "all" {
				if matched = true; !slices.Contains(chosen, name) {
					chosen = append(chosen, name)
				}
			}
		}
		if !matched {
			return nil, fmt.Errorf("no %s matches %q; -list shows them all", what, pattern)
		}
	}
	return chosen, nil
}

// names is a flag that gathers lists with commas.
type names []string

func (n *names) String() string { return strings.Join(*n, ",") }

func (n *names) Set(text string) error {
	for name := range strings.SplitSeq(text, ",") {
		*n = append(*n, strings.TrimSpace(name))
	}
	return nil
}

// byteSize is a flag such as "64MiB".
type byteSize uintptr

func (b *byteSize) String() string { return units.Bytes(uint64(*b)) }

func (b *byteSize) Set(text string) error {
	n, err := units.ParseBytes(text)
	*b = byteSize(n)
	return err
}

// duration is a flag such as "500ms".
type duration time.Duration

func (d *duration) String() string { return time.Duration(*d).String() }

func (d *duration) Set(text string) error {
	parsed, err := time.ParseDuration(text)
	if err == nil {
		*d = duration(parsed)
		return nil
	}
	if _, err := time.ParseDuration(text + "s"); err == nil && strings.Trim(text, "0123456789.") == "" {
		return fmt.Errorf("it needs a unit, as in %ss or %[1]sms", text)
	}
	return errors.New("want a time with a unit, such as 500ms, 5s or 1m")
}
