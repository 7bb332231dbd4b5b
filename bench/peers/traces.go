package main

import (
	"embed"
	"slices"
	"sync"

	"github.com/heapwright/heapwright/bench"
	"github.com/heapwright/heapwright/bench/trace"
)

//go:embed traces/*.rep.gz
var traceFiles embed.FS

var traceNames = []string{"sqlite", "python", "gcc", "lua", "git"}

// loadTraces returns the traces in the order of traceNames.
var loadTraces = sync.OnceValues(func() ([]*trace.Trace, error) {
	traces := make([]*trace.Trace, len(traceNames))
	for i, name := range traceNames {
		var err error
		if traces[i], err = loadTrace(name); err != nil {
			return nil, err
		}
	}
	return traces, nil
})

func loadTrace(name string) (*trace.Trace, error) {
	if slices.Contains(bench.Workloads(), name) {
		return bench.Workload(name, 0)
	}
	f, err := traceFiles.Open("traces/" + name + ".rep.gz")
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return trace.Read(f, name)
}
