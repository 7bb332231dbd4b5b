package trace_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench/trace"
	"github.com/heapwright/heapwright/linkedlist"
)

func Example() {
	t, err := trace.Read(strings.NewReader("a 7 100\na 9 50\nr 7 200\nf 9\n"), "small.rep")
	if err != nil {
		log.Fatal(err)
	}
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}
	err = t.Verify(context.Background(), heap, func(step trace.Step) {
		fmt.Printf("%-8v %d live\n", step.Op, heap.Stats().Blocks)
	})
	fmt.Println("peak:", t.PeakLive(), "error:", err)
	// Output:
	// a 0 100  1 live
	// a 1 50   2 live
	// r 0 200  2 live
	// f 1      1 live
	// f 0      0 live
	// peak: 250 error: <nil>
}

func ExampleRecorder() {
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}
	work := func(a alloc.Allocator) {
		line := alloc.Layout{Size: 256, Align: 64}
		if p, err := a.Alloc(line); err == nil {
			a.Free(p, line)
		}
	}
	file := os.Stdout

	recorder := trace.NewRecorder(heap)
	work(recorder) // your program, with the recorder as its allocator
	t, err := recorder.Trace("my program")
	if err != nil {
		log.Fatal(err)
	}
	if _, err := t.WriteTo(file); err != nil {
		log.Fatal(err)
	}
	// Output:
	// 1
	// 1
	// 2
	// 256
	// a 0 256 64
	// f 0
}
