//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package bench

import (
	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench/trace"
)

// evenSamples is how many samples are spread evenly over a trace. Stats may
// walk a whole heap, so it is not called after every operation.
const evenSamples = 1024

// usage follows a heap's use of memory through one pass.
type usage struct {
	trace       *trace.Trace
	samples     []Sample
	peak        uint64 // of the footprint
	inUseAtPeak uint64 // when live bytes first reach their peak
}

func newUsage(t *trace.Trace) *usage {
	// Room for all now, so that none is counted as Go's heap's.
	return &usage{trace: t, samples: make([]Sample, 0, evenSamples+2)}
}

// observer returns the function for [trace.Trace.Verify] to call.
func (u *usage) observer(a alloc.Allocator) func(trace.Step) {
	stats := a.Stats
	var meter *goMeter
	if design, ok := a.(onGoHeap); ok {
		meter = newGoMeter(design)
		stats = meter.Stats
	}
	every := (u.trace.Len() + evenSamples - 1) / evenSamples
	// A footprint can also jump and fall back between samples, as a large block
	// moves, so each block of this size gets a look too.
	large := uintptr(max(u.trace.PeakLive()/32, 16<<10))
	var done int
	var live uint64
	var peaked bool
	return func(step trace.Step) {
		done++
		live += uint64(step.Size) - uint64(step.Old)
		if meter != nil {
			meter.observe(step)
		}
		atPeak := !peaked && live == u.trace.PeakLive()
		keep := atPeak || done%every == 0 || done == u.trace.Len()
		if !keep && step.Size < large {
			return
		}
		s := stats()
		u.peak = max(u.peak, uint64(s.Footprint))
		if atPeak {
			peaked, u.inUseAtPeak = true, uint64(s.InUse)
		}
		if keep {
			u.samples = append(u.samples, Sample{done, live, uint64(s.Footprint)})
		}
	}
}

func (u *usage) score(r *Result) {
	live, whole := u.trace.PeakLive(), float64(u.peak)
	inUse := min(max(u.inUseAtPeak, live), u.peak)
	r.Footprint = u.peak
	r.Utilisation = float64(live) / whole
	r.Internal = float64(inUse-live) / whole
	r.External = float64(u.peak-inUse) / whole
}
