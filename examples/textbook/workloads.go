package main

import (
	"log"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
)

// workloads are the rows of the tables. Each defeats one design.
var workloads = []struct {
	name string
	run  func(*meter)
}{
	{"One survivor", oneSurvivor},
	{"Many holes", manyHoles},
	{"Shifting sizes", shiftingSizes},
	{"Awkward size", awkwardSize},
}

// oneSurvivor keeps one block while 1,000 others come and go.
func oneSurvivor(m *meter) {
	m.alloc(64)
	for range 1000 {
		b := m.alloc(64)
		m.free(b)
	}
}

// manyHoles frees every other one of 2,000 small blocks, and then asks for 1,000
// blocks that fit in none of the holes.
func manyHoles(m *meter) {
	blocks := m.allocMany(2000, 32)
	for i := 0; i < len(blocks); i += 2 {
		m.free(blocks[i])
	}
	m.allocMany(1000, 64)
}

// shiftingSizes fills 64 KiB with blocks of one size, frees them, and goes on to
// the next size, eight times.
func shiftingSizes(m *meter) {
	const total = 64 * 1024
	for size := 16; size <= 2048; size *= 2 {
		blocks := m.allocMany(total/size, size)
		for _, b := range blocks {
			m.free(b)
		}
	}
}

// awkwardSize keeps 1,000 blocks that are just over a power of two.
func awkwardSize(m *meter) {
	m.allocMany(1000, 528)
}

// meter stands between a workload and a heap. It counts and does not time, so its
// figures are the same in every run.
type meter struct {
	heap  *Heap
	calls int
	live  int // the bytes asked for and not freed
	peak  int // the most that live has been
}

type allocation struct {
	pointer unsafe.Pointer
	layout  alloc.Layout
}

// alignedSource returns 2 MiB at a multiple of 2 MiB, so that alignment skips the
// same bytes in every run.
func alignedSource() alloc.Source {
	const size = 2 * 1024 * 1024
	bytes := make([]byte, 2*size)
	start := address(unsafe.Pointer(&bytes[0]))
	skipped := alloc.AlignUp(start, size) - start
	return alloc.Buffer(bytes[skipped : skipped+size])
}

func (m *meter) alloc(size int) allocation {
	layout := alloc.Layout{Size: uintptr(size)}
	pointer, err := m.heap.Alloc(layout)
	if err != nil {
		log.Fatal(err)
	}
	m.calls++
	m.live += size
	m.peak = max(m.peak, m.live)
	return allocation{pointer, layout}
}

func (m *meter) allocMany(count, size int) []allocation {
	blocks := make([]allocation, count)
	for i := range blocks {
		blocks[i] = m.alloc(size)
	}
	return blocks
}

func (m *meter) free(a allocation) {
	m.heap.Free(a.pointer, a.layout)
	m.calls++
	m.live -= int(a.layout.Size)
}

// memory returns the bytes that the heap took for each byte of the workload's peak.
func (m *meter) memory() float64 {
	return float64(m.heap.Stats().Footprint) / float64(m.peak)
}

// steps returns the mean number of steps in a call.
func (m *meter) steps() float64 {
	return float64(m.heap.memory.steps) / float64(m.calls)
}
