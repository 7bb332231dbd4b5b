//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package bench_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/heapwright/heapwright/bench"
)

// One long-lived block keeps a bump allocator from ever starting over.
func Example() {
	t, err := bench.Workload("longlived", 1)
	if err != nil {
		log.Fatal(err)
	}
	for _, name := range []string{"bump:plain", "segregated"} {
		d, err := bench.Lookup(name)
		if err != nil {
			log.Fatal(err)
		}
		r := bench.Measure(context.Background(), d, t, bench.Config{Heap: 128 << 10, Budget: time.Minute})
		fmt.Printf("%s: %s\n", r.Design, r.Outcome)
	}
	// Output:
	// bump:plain: out of memory
	// segregated: ok
}

func ExampleTable() {
	fmt.Print(bench.Table([]bench.Result{
		{Design: "go", Outcome: bench.OK, NsPerOp: 40, Utilisation: 0.5, Internal: 0.1, External: 0.4, Footprint: 4 << 20},
		{Design: "mine", Outcome: bench.OK, NsPerOp: 10, Utilisation: 0.8, Internal: 0.2, Footprint: 5 << 19},
		{Design: "yours", Outcome: bench.TooSlow, Detail: "7% of the trace in 1s"},
	}))
	// Output:
	// design     ns/op   vs go  utilisation  internal  external   footprint
	// go          40.0    1.00        50.0%     10.0%     40.0%       4 MiB
	// mine        10.0    0.25        80.0%     20.0%      0.0%     2.5 MiB
	// yours    too slow: 7% of the trace in 1s
}
