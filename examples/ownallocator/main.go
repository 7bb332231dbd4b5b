//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

// Ownallocator is an allocator written outside the library, with public
// packages only. Its test runs the conformance suite on it, and this program
// scores it on a trace beside some of the built-in designs:
//
//	go test ./examples/ownallocator
//	go run ./examples/ownallocator
//
// Given the name of a new file, it also writes a page with each heap's map.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/heapwright/heapwright/bench"
	"github.com/heapwright/heapwright/bench/report"
)

func main() {
	log.SetFlags(0)
	page, err := score(os.Stdout, "gcc")
	if err == nil && len(os.Args) > 1 {
		err = save(page, os.Args[1])
	}
	if err != nil {
		log.Fatal(err)
	}
}

func score(out io.Writer, workload string) (*report.Report, error) {
	t, err := bench.Workload(workload, 1) // or trace.Open("my.rep")
	if err != nil {
		return nil, err
	}
	var designs []bench.Design
	for _, name := range []string{bench.Baseline, "offheap.Local", "segregated", "fixedblock"} {
		d, err := bench.Lookup(name)
		if err != nil {
			return nil, err
		}
		designs = append(designs, d)
	}
	designs = append(designs, bench.NewDesign("mine", "a free list for each power of two", New))

	var page report.Report
	var results []bench.Result
	for _, d := range designs {
		results = append(results, page.Measure(context.Background(), d, t, bench.Config{}))
	}
	_, err = fmt.Fprint(out, bench.Table(results))
	return &page, err
}

func save(page *report.Report, path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	return errors.Join(page.WriteHTML(f), f.Close())
}
