//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"fmt"
	"strings"

	"github.com/heapwright/heapwright/bench"
)

func help() string {
	var text strings.Builder
	text.WriteString(`Usage: heaplab [flags] [FILE...]

Replays allocation traces through each allocator design, verifies every block,
and prints time and use of memory beside those of Go's own heap. A FILE is a
.rep trace or a log of valgrind, mtrace or heaptrack, plain or gzipped; - is
standard input.

Examples:
  heaplab                                  every design on a trace of SQLite
  heaplab -html report.html my.rep.gz      your trace, with charts and heap maps
  heaplab -workloads lifo,fifo -seed 7     synthetic workloads, which suit stack and pool
  heaplab -designs 'explicit*,segregated'  one design's policies, and a rival
  heaplab -heap 4MiB -workloads gcc        which designs fit in a small heap
  zcat my.rep.gz | heaplab -json -         from a pipe, to a pipe
  heaplab -save my.rep.gz my.log           keep a log as a small trace
  heaplab -first 1000000 my.log            only the start of a long log

To record any program:
  valgrind --trace-malloc=yes --log-file=my.log ./program

Flags:
`)
	f := new(options).flags()
	f.SetOutput(&text)
	f.PrintDefaults()
	text.WriteString(`
Exit codes:
  0    done; a design that ran out of memory or time is listed under the table
  1    a trace could not be read, or the output could not be written
  2    bad usage
  3    a design damaged a block, panicked or failed in another way
  130  interrupted
`)
	return text.String()
}

func list(designs []bench.Design) string {
	var text strings.Builder
	text.WriteString("Designs, each with its other policies:\n")
	for _, d := range designs {
		name := d.Name
		if isPolicy(name) {
			name = "  " + name
		}
		fmt.Fprintf(&text, "  %-24s %s\n", name, d.About)
	}
	fmt.Fprintf(&text, "\nWorkloads:\n  %s\n", strings.Join(bench.Workloads(), ", "))
	return text.String()
}
