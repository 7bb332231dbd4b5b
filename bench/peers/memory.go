package main

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"runtime/debug"

	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/offheap"
)

// resident returns the process's resident bytes, less what Go can give back.
func resident() (float64, error) {
	runtime.GC() // what a sync.Pool holds takes two collections to go
	debug.FreeOSMemory()
	n, ok := host.Resident()
	if !ok {
		return 0, errors.New("the host does not report resident memory")
	}
	return float64(n), nil
}

// memory measures what offheap keeps resident.
func (l lab) memory() error {
	fmt.Fprintf(l.out, "Resident memory with %d MiB live, after replacing each block four times over\n", 256/l.scale)
	for _, largest := range []float64{1 << 10, 32 << 10, 1 << 20} {
		if err := l.churn(largest); err != nil {
			return err
		}
	}
	return nil
}

// churn fills a heap with blocks whose sizes are spread evenly over the powers
// of two from 16 to largest, and replaces them at random.
func (l lab) churn(largest float64) error {
	random := rand.New(rand.NewPCG(1, 2))
	goal := uintptr(256 * mib / l.scale)
	blocks := make([]block, 2*int(float64(goal)*math.Log(largest/16)/(largest-16))+1000)
	clear(blocks) // resident before the baseline is taken
	blocks = blocks[:0]
	start, err := resident()
	if err != nil {
		return err
	}
	h, err := offheap.New()
	if err != nil {
		return err
	}
	defer h.Close()

	var live, total uintptr
	for total < 5*goal {
		for live < goal {
			size := uintptr(16 * math.Pow(largest/16, random.Float64()))
			p, err := h.Malloc(size)
			if err != nil {
				return err
			}
			clear(block{p, size}.bytes())
			blocks, live, total = append(blocks, block{p, size}), live+size, total+size
		}
		for live >= goal && total < 5*goal {
			i := random.IntN(len(blocks))
			h.FreePointer(blocks[i].p)
			live -= blocks[i].size
			blocks[i], blocks = blocks[len(blocks)-1], blocks[:len(blocks)-1]
		}
	}
	full, errFull := resident()
	for _, b := range blocks {
		h.FreePointer(b.p)
	}
	h.Trim()
	trimmed, errTrimmed := resident()
	runtime.KeepAlive(blocks)
	sizes := fmt.Sprintf("16 B to %g KiB: ", largest/1024)
	l.figure(sizes+"resident / live", (full-start)/float64(live))
	l.figure(sizes+"MiB left after freeing all and Trim", (trimmed-start)/mib)
	return errors.Join(errFull, errTrimmed)
}
