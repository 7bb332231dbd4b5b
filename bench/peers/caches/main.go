// Caches measures offheap/cache beside freecache, fastcache and otter. Each
// measurement has a process of its own, and all use one harness. It needs Linux.
//
// Usage:
//
//	go run ./caches [flags]
//	go run ./caches [-entries n,...] [-ignore-sizes] trace[=n,...]...
//
// # Workloads
//
// Keys have 16 bytes, and are drawn from a Zipf law of exponent 0.8. Values have
// 32 to 1,024 bytes, and each doubling of size is as likely as the next. A run
// first warms the cache up, by reading and storing on a miss. Then it measures
// one workload:
//
//	zipf     the same: read, and store on a miss
//	reads    read only
//	writes   store only, a value of a new size each time
//	moving   as zipf, but every key's popularity changes four times
//	scans    as zipf, but a quarter of the keys come in scans, and never again
//
// A read with its store is one operation. The latency is that of one operation
// in 16, and includes a reading of the clock. The peak is that of the whole
// process, Go's runtime included. Run nothing else meanwhile.
//
// # Traces
//
// Given files, it replays each beside otter and LRU, and reports the hits by
// requests and by bytes. A trace is text, gzipped or not, with a key on each line
// and perhaps, after a space, the value's size. A line that starts with # is a
// comment. Each request is a read, and a store if that misses.
//
// The limit is the number of entries times the mean size of a value, and at least
// 4 MiB. Where a trace has no sizes, values have 1,000 bytes, or as many as make
// that least limit. The peers get as much room for values as offheap/cache uses.
package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// childVariable holds a job, for the process that is to do it.
const childVariable = "HEAPWRIGHT_CACHES_JOB"

func main() {
	if err := run(os.Stdout, os.Args[1:]); err != nil && err != flag.ErrHelp {
		fmt.Fprintln(os.Stderr, "caches:", err)
		os.Exit(1)
	}
}

func run(out io.Writer, args []string) error {
	if text, ok := os.LookupEnv(childVariable); ok {
		return runChild(out, text)
	}
	var j job
	flags := flag.NewFlagSet("caches", flag.ContinueOnError)
	cacheList := flags.String("caches", "heapwright,freecache,fastcache,otter", "the caches to measure")
	workloadList := flags.String("workloads", "zipf,reads,writes,moving,scans", "the workloads to run")
	rounds := flags.Int("rounds", 1, "report the round with the median speed of `n`, taken in turn with the other caches")
	flags.IntVar(&j.LimitMiB, "limit", 256, "each cache's limit, in `MiB`")
	flags.IntVar(&j.Keys, "keys", 6_000_000, "the number of keys")
	flags.IntVar(&j.Goroutines, "goroutines", 2, "the number of goroutines")
	flags.IntVar(&j.WarmUp, "warmup", 12_000_000, "operations before the measurement")
	flags.IntVar(&j.Operations, "ops", 12_000_000, "operations measured")
	var o replayOptions
	flags.StringVar(&o.entries, "entries", "1000,10000,100000", "replay each trace with room for about each of these `numbers` of entries")
	flags.BoolVar(&o.ignoreSizes, "ignore-sizes", false, "give all values of a trace one size")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() > 0 {
		return replayAll(out, flags.Args(), o)
	}
	if min(*rounds, j.LimitMiB, j.Keys, j.Goroutines) < 1 || j.WarmUp < 0 || j.Operations < j.Goroutines {
		return errors.New("-rounds, -limit, -keys and -goroutines must be at least 1, -warmup at least 0, and -ops at least -goroutines")
	}
	cacheNames, errCaches := choose("cache", *cacheList, caches)
	workloadNames, errWorkloads := choose("workload", *workloadList, workloads)
	if err := errors.Join(errCaches, errWorkloads); err != nil {
		return err
	}

	fmt.Fprintf(out, "%d MiB, %d keys, %d goroutines, %d operations after %d\n", j.LimitMiB, j.Keys, j.Goroutines, j.Operations, j.WarmUp)
	for _, j.Workload = range workloadNames {
		results, err := compare(j, cacheNames, *rounds)
		if err != nil {
			return err
		}
		if err := report(out, j, cacheNames, results); err != nil {
			return err
		}
	}
	return nil
}

func choose[T any](kind, list string, known map[string]T) ([]string, error) {
	names := strings.Split(list, ",")
	for _, name := range names {
		if _, ok := known[name]; !ok {
			return nil, fmt.Errorf("no %s is named %q; there are %s", kind, name, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
		}
	}
	return names, nil
}

// compare returns each cache's median round.
func compare(j job, names []string, rounds int) ([]result, error) {
	all := make([][]result, len(names))
	for range rounds {
		for i, name := range names {
			j.Cache = name
			r, err := inChild(j)
			if err != nil {
				return nil, fmt.Errorf("%s on %s: %w", name, j.Workload, err)
			}
			all[i] = append(all[i], r)
		}
	}
	medians := make([]result, len(names))
	for i, results := range all {
		slices.SortFunc(results, func(a, b result) int { return cmp.Compare(a.PerSecond, b.PerSecond) })
		medians[i] = results[rounds/2]
	}
	return medians, nil
}

func report(out io.Writer, j job, names []string, results []result) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(w, "\n%s\tmillion ops/s\tover %s\thits\tpeak MiB\tover limit\t99.9%% µs\t\n", j.Workload, names[0])
	for i, r := range results {
		hits := "-"
		if r.Reads > 0 {
			hits = fmt.Sprintf("%.2f%%", 100*float64(r.Hits)/float64(r.Reads))
		}
		peak := float64(r.PeakBytes) / (1 << 20)
		fmt.Fprintf(w, "%s\t%.2f\t%.2f\t%s\t%.0f\t%.2f\t%.1f\t\n", names[i], r.PerSecond/1e6, r.PerSecond/results[0].PerSecond,
			hits, peak, peak/float64(j.LimitMiB), float64(r.Tail)/float64(time.Microsecond))
	}
	return w.Flush()
}

func inChild(j job) (r result, err error) {
	self, err := os.Executable()
	if err != nil {
		return r, err
	}
	text, err := json.Marshal(j)
	if err != nil {
		return r, err
	}
	child := exec.Command(self)
	child.Env = append(os.Environ(), childVariable+"="+string(text))
	child.Stderr = os.Stderr
	answer, err := child.Output()
	if err != nil {
		return r, err
	}
	err = json.Unmarshal(answer, &r)
	return r, err
}

func runChild(out io.Writer, text string) error {
	var j job
	if err := json.Unmarshal([]byte(text), &j); err != nil {
		return err
	}
	s, err := caches[j.Cache](j.LimitMiB << 20)
	if err != nil {
		return err
	}
	r, err := j.measure(s)
	if err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(r)
}
