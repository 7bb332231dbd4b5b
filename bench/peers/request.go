package main

import (
	"fmt"
	"time"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/offheap"
)

// nodes is what one request allocates and then frees.
type nodes [200]unsafe.Pointer

var nodeLayout = alloc.Layout{Size: 48, Align: 8}

// requests times a server that cannot keep a Local, since it starts a goroutine
// for each request. Starting one costs every way the same, and is left out.
func (l lab) requests() error {
	ways := []struct {
		name  string
		serve func(h *offheap.Heap, kept *offheap.Local, n *nodes)
	}{
		{"a kept Local", func(_ *offheap.Heap, kept *offheap.Local, n *nodes) { n.throughLocal(kept) }},
		{"a Local for each request", func(h *offheap.Heap, _ *offheap.Local, n *nodes) {
			local := h.Local()
			defer local.Close()
			n.throughLocal(local)
		}},
		{"the Heap", func(h *offheap.Heap, _ *offheap.Local, n *nodes) { n.throughHeap(h) }},
	}
	count := 100_000 / l.scale
	for _, goroutines := range []int{1, 2} {
		var measurements []measurement
		for _, way := range ways {
			measurements = append(measurements, func() (float64, error) {
				took, err := serveRequests(goroutines, count, way.serve)
				return float64(took) / float64(count), err
			})
		}
		times, err := l.inTurns(measurements...)
		if err != nil {
			return err
		}
		fmt.Fprintf(l.out, "Requests that allocate and free %d nodes, %d at a time\n", len(nodes{}), goroutines)
		l.figure(ways[0].name+": nanoseconds", times[0].median())
		for i, way := range ways[1:] {
			l.figure(way.name+" / "+ways[0].name, times[i+1].over(times[0]))
		}
	}
	return nil
}

func serveRequests(goroutines, count int, serve func(*offheap.Heap, *offheap.Local, *nodes)) (time.Duration, error) {
	h, err := offheap.New()
	if err != nil {
		return 0, err
	}
	defer h.Close()
	jobs := make([]func() error, goroutines)
	for i := range jobs {
		jobs[i] = func() error {
			kept, n := h.Local(), new(nodes)
			for range count {
				serve(h, kept, n)
			}
			return kept.Close()
		}
	}
	return together(jobs...)
}

// The two loops are the same but for the type, whose methods they call directly.

//go:noinline
func (n *nodes) throughLocal(l *offheap.Local) {
	for i := range n {
		n[i] = touched(l.Alloc(nodeLayout))
	}
	for _, p := range n {
		l.Free(p, nodeLayout)
	}
}

//go:noinline
func (n *nodes) throughHeap(h *offheap.Heap) {
	for i := range n {
		n[i] = touched(h.Alloc(nodeLayout))
	}
	for _, p := range n {
		h.Free(p, nodeLayout)
	}
}

func touched(p unsafe.Pointer, err error) unsafe.Pointer {
	if err != nil {
		panic(err) // the heap has no limit
	}
	*(*byte)(p) = 1
	return p
}
