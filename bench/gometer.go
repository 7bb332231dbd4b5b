//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package bench

import (
	"runtime/metrics"
	"slices"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench/trace"
)

// goMeter gives the statistics of a design on Go's heap, which only the runtime
// has. It works beside the untimed pass, so the timed one does not pay for it.
type goMeter struct {
	design  onGoHeap
	classes []float64 // class i holds sizes from classes[i] to classes[i+1]-1
	spans   []metrics.Sample
	others  uint64 // bytes in the spans of the rest of the process
	inUse   uintptr
}

// onGoHeap is a design that says how many bytes it asks make for.
type onGoHeap interface {
	alloc.Allocator
	request(alloc.Layout) uintptr
}

func (s *syncPool) request(l alloc.Layout) uintptr {
	_, block := s.class(l)
	return s.goHeap.request(block)
}

func newGoMeter(design onGoHeap) *goMeter {
	sizes := []metrics.Sample{{Name: "/gc/heap/allocs-by-size:bytes"}}
	metrics.Read(sizes)
	return &goMeter{
		design:  design,
		classes: sizes[0].Value.Float64Histogram().Buckets,
		spans: []metrics.Sample{
			{Name: "/memory/classes/heap/objects:bytes"},
			{Name: "/memory/classes/heap/unused:bytes"},
		},
	}
}

// spanBytes returns the size of the spans in use, with their garbage and their
// free slots.
func (m *goMeter) spanBytes() uint64 {
	metrics.Read(m.spans)
	return m.spans[0].Value.Uint64() + m.spans[1].Value.Uint64()
}

// rounded returns what a block takes: its size class, or whole pages.
func (m *goMeter) rounded(size, align uintptr) uintptr {
	const goPage = 8192
	if size == 0 {
		return 0
	}
	size = m.design.request(alloc.Layout{Size: size, Align: align})
	if next, _ := slices.BinarySearch(m.classes, float64(size+1)); next < len(m.classes)-1 {
		return uintptr(m.classes[next]) - 1
	}
	return alloc.AlignUp(size, goPage)
}

func (m *goMeter) observe(op trace.Op) {
	m.inUse += m.rounded(op.Size, op.Align) - m.rounded(op.Old, op.Align)
	if m.others == 0 { // By the first operation, the verifier has its tables.
		m.others = m.spanBytes() - uint64(m.inUse)
	}
}

func (m *goMeter) Stats() alloc.Stats {
	// Blocks that fill gaps in the others' spans add nothing to the total.
	grown := uintptr(max(m.spanBytes(), m.others) - m.others)
	return alloc.Stats{InUse: m.inUse, Footprint: max(grown, m.inUse)}
}
