package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench/trace"
	"github.com/heapwright/heapwright/offheap"
)

// handles gives each goroutine its way into one new heap.
type handles struct {
	name string
	open func() (handle func() alloc.Allocator, close func() error, err error)
}

func offheapHandles(name string, handle func(*offheap.Heap) alloc.Allocator) handles {
	return handles{name, func() (func() alloc.Allocator, func() error, error) {
		h, err := offheap.New()
		if err != nil {
			return nil, nil, err
		}
		return func() alloc.Allocator { return handle(h) }, h.Close, nil
	}}
}

var (
	throughLocals = offheapHandles(local, func(h *offheap.Heap) alloc.Allocator { return h.Local() })
	throughHeap   = offheapHandles(heap, func(h *offheap.Heap) alloc.Allocator { return h })
	lockedModernc = handles{moderncID + " under a mutex", func() (func() alloc.Allocator, func() error, error) {
		m := new(modernc)
		locked := alloc.NewLocked(m)
		return func() alloc.Allocator { return locked }, m.heap.Close, nil
	}}
	// separateHeaps shares nothing, so it shows what the machine itself allows.
	separateHeaps = handles{"a heap each", func() (func() alloc.Allocator, func() error, error) {
		a, closeA, errA := throughLocals.open()
		b, closeB, errB := throughLocals.open()
		next := func() alloc.Allocator { a, b = b, a; return a() }
		return next, func() error { return errors.Join(closeA(), closeB()) }, errors.Join(errA, errB)
	}}
)

// together runs the jobs at once and returns the time until the last ends.
func together(jobs ...func() error) (time.Duration, error) {
	errs := make([]error, len(jobs))
	var running sync.WaitGroup
	start := time.Now()
	for i, job := range jobs {
		running.Go(func() { errs[i] = job() })
	}
	running.Wait()
	return time.Since(start), errors.Join(errs...)
}

// speedup returns the throughput of two goroutines that each replay t on blocks
// of their own, over that of one. The machine's speed drifts within seconds, so
// it is the median of many short pairs of runs.
func (l lab) speedup(h handles, t *trace.Trace) (float64, error) {
	const repeats, pairs = 4, 9
	handle, closeHeap, err := h.open()
	if err != nil {
		return 0, err
	}
	defer closeHeap()
	var jobs [2]func() error
	for i := range jobs {
		a, replayer := handle(), trace.NewReplayer(t)
		jobs[i] = func() (err error) {
			for i := 0; i < repeats && err == nil; i++ {
				err = replayer.Run(context.Background(), a)
			}
			return err
		}
	}
	l.rounds = max(pairs/l.scale, 1)
	m, err := l.medians(func() (float64, error) {
		jobs[0], jobs[1] = jobs[1], jobs[0]
		one, errOne := together(jobs[0])
		two, errTwo := together(jobs[:]...)
		return 2 * one.Seconds() / two.Seconds(), errors.Join(errOne, errTwo)
	})
	if err != nil {
		return 0, err
	}
	return m[0], nil
}

// scaling compares two goroutines with one.
func (l lab) scaling() error {
	traces, err := loadTraces()
	if err != nil {
		return err
	}
	all := []handles{throughLocals, throughHeap, separateHeaps}
	var measurements []func() (float64, error)
	for _, h := range all {
		for _, t := range traces {
			measurements = append(measurements, func() (float64, error) {
				gain, err := l.speedup(h, t)
				return 100 * gain, err
			})
		}
	}
	gains, err := l.medians(measurements...)
	if err != nil {
		return err
	}
	l.traceHeading("Throughput of two goroutines, as a percentage of one's")
	var means []float64
	for i, h := range all {
		row := gains[i*len(traces):][:len(traces)]
		l.row(h.name, row)
		means = append(means, geomean(row)/100)
	}
	l.atLeast(local+", two goroutines / one", means[0], 1.8)
	l.atLeast(heap+", two goroutines / one", means[1], 1.8)
	return nil
}

// passBlocks has one goroutine allocate blocks of 16 to 512 bytes and another
// free them. It returns the blocks a second, and the footprint after each tenth.
func (l lab) passBlocks(h handles) (rate float64, footprints []uintptr, err error) {
	const batchSize, inFlight = 1024, 16
	type batch [batchSize]unsafe.Pointer
	layout := func(i int) alloc.Layout { return alloc.Layout{Size: uintptr(16 + i*37%497)} }
	handle, closeHeap, err := h.open()
	if err != nil {
		return 0, nil, err
	}
	defer closeHeap()
	producer, consumer, batches := handle(), handle(), 10_000/l.scale
	full, empty := make(chan *batch, inFlight), make(chan *batch, inFlight)
	for range inFlight {
		empty <- new(batch)
	}
	took, err := together(func() (err error) {
		defer close(full)
		for n := 1; n <= batches; n++ {
			b := <-empty
			for i := range b {
				if b[i], err = producer.Alloc(layout(i)); err != nil {
					return err
				}
				*(*byte)(b[i]) = 1
			}
			full <- b
			if n%(batches/10) == 0 {
				footprints = append(footprints, producer.Stats().Footprint)
			}
		}
		return nil
	}, func() error {
		for b := range full {
			for i, p := range b {
				consumer.Free(p, layout(i))
			}
			empty <- b
		}
		return nil
	})
	return float64(batches*batchSize) / took.Seconds(), footprints, err
}

// handoff measures a producer and a consumer.
func (l lab) handoff() error {
	all := []handles{throughLocals, throughHeap, lockedModernc}
	footprints := make([][]uintptr, len(all))
	var measurements []func() (float64, error)
	for i, h := range all {
		measurements = append(measurements, func() (rate float64, err error) {
			rate, footprints[i], err = l.passBlocks(h)
			return rate, err
		})
	}
	rates, err := l.medians(measurements...)
	if err != nil {
		return err
	}
	fmt.Fprintln(l.out, "A producer and a consumer: million blocks a second; peak footprint in each half of the run")
	for i, h := range all {
		fmt.Fprintf(l.out, "  %-34s %6.1f", h.name, rates[i]/1e6)
		if f := footprints[i]; f[0] > 0 {
			fmt.Fprintf(l.out, "   %.1f MiB, %.1f MiB", float64(slices.Max(f[:5]))/mib, float64(slices.Max(f[5:]))/mib)
		}
		fmt.Fprintln(l.out)
	}
	l.atLeast(local+" / "+lockedModernc.name, rates[0]/rates[2], 2)
	l.atLeast(heap+" / "+lockedModernc.name, rates[1]/rates[2], 2)
	return nil
}
