//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package report_test

import (
	"context"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/heapwright/heapwright/bench"
	"github.com/heapwright/heapwright/bench/report"
	"github.com/heapwright/heapwright/bench/trace"
)

func Example() {
	t, err := trace.Read(strings.NewReader("a 0 64\na 1 64\nf 0\na 0 128\n"), "hole.rep")
	if err != nil {
		log.Fatal(err)
	}
	d, err := bench.Lookup("linkedlist")
	if err != nil {
		log.Fatal(err)
	}
	var r report.Report
	result := r.Measure(context.Background(), d, t, bench.Config{Budget: time.Minute})

	var page strings.Builder // or a file
	if err := r.WriteHTML(&page); err != nil {
		log.Fatal(err)
	}
	fmt.Println("utilisation:", result.Utilisation, "maps:", strings.Count(page.String(), "<img"))
	// Output: utilisation: 0.75 maps: 1
}
