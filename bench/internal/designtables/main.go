//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

// Designtables prints the tables of figures in docs/allocators.md. It measures as
// heaplab does. Run it from the module's root:
//
//	go run ./bench/internal/designtables
package main

import (
	"context"
	"fmt"
	"log"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/heapwright/heapwright/bench"
	"github.com/heapwright/heapwright/bench/trace"
)

// budget is the longest that one pass over a trace may take.
const budget = 40 * time.Second

var (
	tracePaths = []string{
		"bench/traces/sqlite.rep.gz", "bench/peers/traces/python.rep.gz", "bench/traces/gcc.rep.gz",
		"bench/peers/traces/lua.rep.gz", "bench/peers/traces/git.rep.gz",
	}
	designNames = []string{
		"offheap", "offheap.Local", "bump", "stack", "slab-buddy", "slab", "fixedblock", "fixedblock:fine",
		"storage", "buddy", "segregated", "linkedlist", "linkedlist:nomerge",
		"explicit", "explicit:next", "explicit:best", "explicit:sorted", "implicit", "pagealloc",
	}
)

func main() {
	log.SetFlags(0)
	var columns []column
	for _, path := range tracePaths {
		t, err := trace.Open(path)
		if err != nil {
			log.Fatal(err)
		}
		log.Println("measuring", path)
		columns = append(columns, measure(t))
	}
	fmt.Println(table("Utilisation in % (higher is better)", "%.1f", columns, utilisation))
	fmt.Print(table("Time over Go's (lower is better)", "%.2f", columns, timeOverGo))
}

// column is the results on one trace, by the design's name.
type column struct {
	trace   string
	results map[string]bench.Result
}

func measure(t *trace.Trace) column {
	name, _, _ := strings.Cut(filepath.Base(t.Name), ".")
	c := column{name, map[string]bench.Result{}}
	for _, d := range bench.Designs() {
		if d.Name == bench.Baseline || slices.Contains(designNames, d.Name) {
			r := bench.Measure(context.Background(), d, t, bench.Config{Budget: budget})
			r.Samples = nil // They would be ballast on Go's heap for the traces to come.
			c.results[d.Name] = r
		}
	}
	return c
}

func utilisation(r bench.Result, _ column) float64 { return 100 * r.Utilisation }

func timeOverGo(r bench.Result, c column) float64 {
	return r.NsPerOp / c.results[bench.Baseline].NsPerOp
}

// table returns Markdown. Only a design that finished every trace has a mean.
func table(title, format string, columns []column, figure func(bench.Result, column) float64) string {
	text := "| " + title + " |"
	for _, c := range columns {
		text += " " + c.trace + " |"
	}
	text += " Geometric mean |\n|---|" + strings.Repeat("--:|", len(columns)+1) + "\n"
	for _, name := range designNames {
		text += "| `" + name + "` |"
		product, finished := 1.0, 0
		for _, c := range columns {
			cell := string(c.results[name].Outcome)
			if r := c.results[name]; r.Outcome == bench.OK {
				cell = fmt.Sprintf(format, figure(r, c))
				product *= figure(r, c)
				finished++
			}
			text += " " + cell + " |"
		}
		if finished == len(columns) {
			text += " " + fmt.Sprintf(format, math.Pow(product, 1/float64(finished)))
		}
		text += " |\n"
	}
	return text
}
