package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"time"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench"
	"github.com/heapwright/heapwright/bench/trace"
)

// passes is how many times a trace is replayed for one time; the best counts.
// It is the number in replay.c.
const passes = 15

// contender gives nanoseconds per operation on a trace.
type contender struct {
	name string
	time func(*trace.Trace) (float64, error)
}

const (
	local     = "offheap.Local"
	heap      = "offheap"
	mimalloc  = "mimalloc, from C"
	glibc     = "glibc, from C"
	viaCgo    = "glibc, through cgo"
	moderncID = "modernc.org/memory"
)

func (l lab) contenders(replay nativeReplay) []contender {
	list := []contender{design(local), design(heap)}
	for _, native := range [][2]string{
		{mimalloc, "libmimalloc.so.2"},
		{"tcmalloc, from C", "libtcmalloc_minimal.so.4"},
		{"jemalloc, from C", "libjemalloc.so.2"},
		{glibc, ""},
	} {
		name, library := native[0], native[1]
		if !replay.has(library) {
			fmt.Fprintf(l.out, "Leaving out %s: it is not installed.\n", library)
			continue
		}
		list = append(list, contender{name, func(t *trace.Trace) (float64, error) { return replay.time(library, t) }})
	}
	return append(list, design("segregated"), design("fixedblock"),
		contender{moderncID, func(t *trace.Trace) (float64, error) {
			m := new(modernc)
			defer m.heap.Close()
			return bestPass(t, m)
		}},
		contender{viaCgo, func(t *trace.Trace) (float64, error) { return bestPass(t, cgoMalloc{}) }},
		design(bench.Baseline))
}

func design(name string) contender {
	return contender{name, func(t *trace.Trace) (float64, error) {
		d, err := bench.Lookup(name)
		if err != nil {
			return 0, err
		}
		a, release, err := d.Open(t, bench.DefaultHeap)
		if err != nil {
			return 0, err
		}
		defer release()
		return bestPass(t, a)
	}}
}

func bestPass(t *trace.Trace, a alloc.Allocator) (float64, error) {
	replayer, best := trace.NewReplayer(t), time.Duration(math.MaxInt64)
	runtime.GC()
	for range passes {
		start := time.Now()
		if err := replayer.Run(context.Background(), a); err != nil {
			return 0, err
		}
		best = min(best, time.Since(start))
	}
	return float64(best) / float64(t.Len()), nil
}

// speed times every contender on every trace.
func (l lab) speed() error {
	traces, err := loadTraces()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "peers")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	replay, err := buildReplay(dir)
	if err != nil {
		return err
	}

	contenders := l.contenders(replay)
	times := map[string][]float64{}
	for _, t := range traces {
		var measurements []func() (float64, error)
		for _, c := range contenders {
			measurements = append(measurements, func() (float64, error) { return c.time(t) })
		}
		medians, err := l.medians(measurements...)
		if err != nil {
			return err
		}
		for i, c := range contenders {
			times[c.name] = append(times[c.name], medians[i])
		}
	}
	l.traceHeading("Nanoseconds per operation")
	for _, c := range contenders {
		l.row(c.name, times[c.name])
	}
	l.speedTargets(times)
	return nil
}

func (l lab) speedTargets(times map[string][]float64) {
	ratios := func(a, b string) []float64 {
		r := slices.Clone(times[a])
		for i := range r {
			r[i] /= times[b][i]
		}
		return r
	}
	fmt.Fprintln(l.out, "Ratios of times")
	for _, t := range []struct {
		a, b string
		most float64
	}{
		{local, mimalloc, 1.15}, {local, moderncID, 0.55},
		{heap, moderncID, 0.85}, {heap, bench.Baseline, 0.3}, {heap, viaCgo, 0.3},
		{"segregated", glibc, 1},
	} {
		if times[t.b] != nil {
			l.atMost(t.a+" / "+t.b, geomean(ratios(t.a, t.b)), t.most)
		}
	}
	l.atMost(local+" / "+moderncID+", worst trace", slices.Max(ratios(local, moderncID)), 1)
	for _, name := range []string{"lua", "python"} {
		l.atMost("fixedblock / go, "+name, ratios("fixedblock", bench.Baseline)[slices.Index(traceNames, name)], 0.5)
	}
}
