//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

// Heaplab replays allocation traces through every allocator design, verifies
// each block, and prints time and use of memory beside those of Go's own heap.
//
// Usage:
//
//	heaplab [flags] [FILE...]
//
// A file is a .rep trace, or a log of valgrind, mtrace or heaptrack. With no
// file it replays a trace of SQLite. "heaplab -h" lists the flags, and
// docs/heaplab.md says how each figure is measured.
//
// # JSON
//
// With -json the output has this shape:
//
//	{"traces": [{
//	  "name": "my.log", "operations": 6, "peak_live_bytes": 80, "peak_live_blocks": 2,
//	  "log": {
//	    "tool": "valgrind", "allocations": 3, "resizes": 0, "frees": 1,
//	    "skipped": [{"what": "frees of null", "count": 77, "first_line": 10}],
//	    "programs": [{"process": "4711", "command": "./program", "calls": 81, "read": true}]
//	  },
//	  "heap_bytes": 1073741824, "budget_seconds": 0.5,
//	  "results": [
//	    {
//	      "design": "linkedlist", "outcome": "ok", "ns_per_op": 20, "ratio_to_go": 0.5,
//	      "peak_footprint_bytes": 128, "utilisation": 0.625,
//	      "internal_fragmentation": 0.125, "external_fragmentation": 0.25
//	    },
//	    {"design": "implicit", "outcome": "too slow", "detail": "7% of the trace in 500ms"}
//	  ]
//	}]}
//
// Only a tool's log has "log", and only one that names a program has "programs".
// A trace that -first cut has that number as "first". A result has figures only
// if its outcome is "ok", and a ratio only if Go's is too.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"

	"github.com/heapwright/heapwright/bench"
	"github.com/heapwright/heapwright/bench/internal/limits"
)

// Exit codes. A design that runs out of memory or time is a result, not an error.
const (
	exitOK          = 0
	exitInput       = 1
	exitUsage       = 2
	exitFailed      = 3
	exitInterrupted = 130
)

// command is heaplab's link with the world.
type command struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	terminal       bool // stderr is one
	designs        []bench.Design
}

func main() {
	c := command{os.Stdin, os.Stdout, os.Stderr, isTerminal(os.Stderr), bench.Designs()}
	os.Exit(c.run(context.Background(), os.Args[1:]))
}

func isTerminal(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0 && os.Getenv("TERM") != "dumb"
}

func (c command) run(ctx context.Context, args []string) (exitCode int) {
	o, err := parseOptions(args, c.designs)
	switch {
	case errors.Is(err, flag.ErrHelp):
		return c.print(help())
	case err != nil:
		fmt.Fprintf(c.stderr, "heaplab: %v\nRun heaplab -h for help.\n", printable(err.Error()))
		return exitUsage
	case o.list:
		return c.print(list(c.designs))
	}
	if most := limits.MaxHeap(); o.config.Heap > most {
		o.config.Heap = most
		fmt.Fprintf(c.stderr, "heaplab: using a heap of %s, a quarter of this machine's memory\n", (*byteSize)(&most))
	}

	// Whatever can be refused is refused before the first slow step.
	j := job{command: c, options: o}
	if err := j.checkOutputs(); err != nil {
		return c.fail(err)
	}
	traces, err := j.load()
	if err != nil {
		return c.fail(err)
	}

	if o.save != "" {
		if err := j.saveTrace(traces[0]); err != nil {
			return c.fail(err)
		}
		return exitOK
	}

	// The first interrupt ends the run in good order, and a second at once.
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt)
	defer stop()
	context.AfterFunc(ctx, stop)
	if err := j.compare(ctx, traces); err != nil {
		return c.fail(err)
	}
	switch {
	case ctx.Err() != nil:
		fmt.Fprintln(c.stderr, "heaplab: interrupted")
		return exitInterrupted
	case j.failed:
		fmt.Fprintln(c.stderr, "heaplab: a design failed")
		return exitFailed
	}
	return exitOK
}

func (c command) print(text string) (exitCode int) {
	if _, err := io.WriteString(c.stdout, text); err != nil {
		return c.fail(err)
	}
	return exitOK
}

func (c command) fail(err error) (exitCode int) {
	fmt.Fprintln(c.stderr, "heaplab:", printable(err.Error()))
	return exitInput
}
