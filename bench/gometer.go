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
	gauges  []metrics.Sample
	others  uint64 // bytes in the spans of the rest of the process
	inUse   uintptr
	cycles  uint64  // collections so far
	garbage uintptr // bytes dropped since the latest was noticed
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
		gauges: []metrics.Sample{
			{Name: "/memory/classes/heap/objects:bytes"},
			{Name: "/memory/classes/heap/unused:bytes"},
			{Name: "/gc/cycles/total:gc-cycles"},
		},
	}
}

// spanBytes returns the size of the spans in use, with their garbage and their
// free slots.
func (m *goMeter) spanBytes() uint64 {
	metrics.Read(m.gauges)
	if cycles := m.gauges[2].Value.Uint64(); cycles != m.cycles {
		m.cycles, m.garbage = cycles, 0
	}
	return m.gauges[0].Value.Uint64() + m.gauges[1].Value.Uint64()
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

func (m *goMeter) observe(step trace.Step) {
	old := m.rounded(step.Old, step.Align)
	m.inUse += m.rounded(step.Size, step.Align) - old
	if _, drops := m.design.(*goHeap); drops && step.From != step.To {
		m.garbage += old
	}
	if m.others == 0 { // By the first operation, the verifier has its tables.
		m.others = m.spanBytes() - uint64(m.inUse)
	}
}

func (m *goMeter) Stats() alloc.Stats {
	// Blocks that fill gaps in the others' spans do not grow the total, and on a
	// short trace that is all of them. So count what is known to be held too.
	grown := uintptr(max(m.spanBytes(), m.others) - m.others)
	return alloc.Stats{InUse: m.inUse, Footprint: max(grown, m.inUse+m.garbage)}
}
