// Package profile keeps a random sample of a heap's allocations.
//
// Samples fall on the stream of allocated bytes at random, one in rate bytes on
// average, as in tcmalloc and Go. A request of size bytes is thus sampled with
// the probability 1 - exp(-size/rate), and stands for the inverse of that many.
package profile

import (
	"io"
	"math"
	"math/rand/v2"
	"path"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/heapwright/heapwright/internal/pprof"
)

const (
	maxFrames = 64

	// never is a distance that no program covers.
	never = 1 << 62
)

// Profile is safe for any number of goroutines. Its zero value samples nothing.
type Profile struct {
	rate atomic.Uintptr

	mu     sync.Mutex
	period uintptr // the last rate that was not 0
	sites  map[stack]*site
	live   map[uintptr]sample
}

type stack [maxFrames]uintptr

// amount is an estimate of some blocks.
type amount struct{ blocks, bytes float64 }

func (a *amount) add(b amount) { a.blocks, a.bytes = a.blocks+b.blocks, a.bytes+b.bytes }

// site is what one stack has allocated.
type site struct {
	allocated, inUse amount
	live             int // samples
}

type sample struct {
	site *site
	amount
}

// SetRate sets the mean distance between samples in bytes. 0 means no samples.
func (p *Profile) SetRate(bytes uintptr) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.rate.Store(bytes); bytes != 0 {
		p.period = bytes
	}
}

// Rate returns what SetRate set.
func (p *Profile) Rate() uintptr { return p.rate.Load() }

// Distance draws the number of bytes before the next sample. The draw has no
// memory, so a caller may drop it at any time and draw again.
func (p *Profile) Distance() uintptr {
	switch rate := p.Rate(); rate {
	case 0:
		return never
	case 1:
		return 0
	default:
		return uintptr(min(rand.ExpFloat64()*float64(rate), never))
	}
}

// Add records that the caller's request for size bytes was sampled, and got a
// block of usable bytes.
func (p *Profile) Add(block, size, usable uintptr) {
	var s stack
	runtime.Callers(2, s[:])
	p.mu.Lock()
	defer p.mu.Unlock()
	weight := 1.0
	if p.period > 1 {
		weight = -1 / math.Expm1(-float64(size)/float64(p.period))
	}
	if p.sites == nil {
		p.sites, p.live = map[stack]*site{}, map[uintptr]sample{}
	}
	at := p.sites[s]
	if at == nil {
		at = new(site)
		p.sites[s] = at
	}
	estimate := amount{weight, weight * float64(usable)}
	at.allocated.add(estimate)
	at.inUse.add(estimate)
	at.live++
	p.live[block] = sample{at, estimate}
}

// Remove records that a block is being freed, which may not have been sampled.
func (p *Profile) Remove(block uintptr) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s, ok := p.live[block]; ok {
		delete(p.live, block)
		s.site.inUse.add(amount{-s.blocks, -s.bytes})
		if s.site.live--; s.site.live == 0 {
			s.site.inUse = amount{} // rounding errors must not look like a leak
		}
	}
}

// Write writes the profile in pprof's format.
func (p *Profile) Write(w io.Writer) error {
	round := func(x float64) int64 { return int64(math.Round(x)) }
	p.mu.Lock()
	period, samples := p.period, make([]pprof.Sample, 0, len(p.sites))
	for s, at := range p.sites {
		samples = append(samples, pprof.Sample{
			Stack:        s[:],
			AllocObjects: round(at.allocated.blocks), AllocBytes: round(at.allocated.bytes),
			InUseObjects: round(at.inUse.blocks), InUseBytes: round(at.inUse.bytes),
		})
	}
	p.mu.Unlock()
	for i := range samples {
		samples[i].Stack = callersOnly(samples[i].Stack)
	}
	return pprof.WriteHeap(w, int64(min(period, never)), samples)
}

// callersOnly drops the frames of the allocator itself, and the unused ones, so
// that a block is charged to the code that asked for it.
func callersOnly(pcs []uintptr) []uintptr {
	for len(pcs) > 0 && pcs[len(pcs)-1] == 0 {
		pcs = pcs[:len(pcs)-1]
	}
	for len(pcs) > 1 {
		if frame, _ := runtime.CallersFrames(pcs[:1]).Next(); !isAllocator(frame.File) {
			break
		}
		pcs = pcs[1:]
	}
	return pcs
}

// isAllocator goes by the file, as an inlined closure is named after its caller.
func isAllocator(file string) bool {
	_, here, _, _ := runtime.Caller(0)
	switch strings.TrimPrefix(path.Dir(file), strings.TrimSuffix(here, "offheap/internal/profile/profile.go")) {
	case "offheap", "alloc", "internal/inline":
		return !strings.HasSuffix(file, "_test.go")
	}
	return false
}
