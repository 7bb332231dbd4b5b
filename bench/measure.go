//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench/internal/limits"
	"github.com/heapwright/heapwright/bench/internal/units"
	"github.com/heapwright/heapwright/bench/trace"
)

const (
	maxPasses   = 15
	timingShare = 8 // passes stop once they have taken 1/timingShare of the budget
)

// Config sets the limits of a measurement. The zero value gives the defaults.
type Config struct {
	// Heap is the most memory that a design gets, up to a quarter of the
	// machine's. 0 means [DefaultHeap].
	Heap uintptr

	// Budget is the longest that one pass may take. 0 means a time in step with
	// the trace, which only a design that searches or calls the host exceeds.
	Budget time.Duration
}

// Measure scores d on t. One untimed pass verifies every block, follows the
// use of memory and warms the heap; then the fastest of up to 15 passes gives
// the time. Whatever goes wrong, a panic included, is in the result.
//
// Go's heap is measured through the runtime's own figures, so the rest of the
// process should be quiet.
func Measure(ctx context.Context, d Design, t *trace.Trace, c Config) Result {
	if t == nil || t.Len() == 0 {
		return Result{Design: d.Name, Outcome: CannotServe, Detail: "the trace has no operations"}
	}
	c.Heap = min(cmp.Or(c.Heap, DefaultHeap), limits.MaxHeap())
	if c.Budget == 0 {
		c.Budget = limits.DefaultBudget(t)
	}
	m := measurement{Config: c, design: d, trace: t, usage: newUsage(t)}
	r := Result{Design: d.Name, Outcome: OK}

	err := m.onFreshHeap(func(a alloc.Allocator) error {
		if err := m.verify(ctx, a); err != nil {
			return err
		}
		return m.time(ctx, a, maxPasses)
	})
	if m.verified && m.best == 0 && ctx.Err() == nil && classify(err) != Failed {
		// A design that never merges may not get through a trace twice.
		r.Detail = "timed on a fresh heap"
		err = m.onFreshHeap(func(a alloc.Allocator) error { return m.time(ctx, a, 1) })
	}
	r.Samples = m.usage.samples
	switch {
	case err == nil:
		r.NsPerOp = float64(m.best) / float64(t.Len())
		m.usage.score(&r)
	case ctx.Err() != nil:
		r.Outcome, r.Detail = Interrupted, context.Cause(ctx).Error()
	default:
		r.Outcome, r.Detail = classify(err), m.explain(err)
	}
	return r
}

type measurement struct {
	Config
	design   Design
	trace    *trace.Trace
	usage    *usage
	verified bool
	best     time.Duration // of the timed passes; 0 before the first
}

func (m *measurement) onFreshHeap(use func(alloc.Allocator) error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v", p)
		}
	}()
	// No design pays for the garbage of the one before. A sync.Pool's lasts
	// for two collections.
	runtime.GC()
	runtime.GC()
	a, release, err := m.design.Open(m.trace, m.Heap)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, release()) }()
	return use(a)
}

func (m *measurement) verify(ctx context.Context, a alloc.Allocator) error {
	pass, cancel := context.WithTimeout(ctx, m.Budget)
	defer cancel()
	if err := m.trace.Verify(pass, a, m.usage.observer(a)); err != nil {
		return err
	}
	if c, ok := a.(interface{ Check() error }); ok {
		if err := c.Check(); err != nil {
			return err
		}
	}
	if m.usage.peak < m.trace.PeakLive() {
		return fmt.Errorf("its Stats gave a footprint of %d bytes with %d live", m.usage.peak, m.trace.PeakLive())
	}
	m.verified = true
	return nil
}

func (m *measurement) time(ctx context.Context, a alloc.Allocator, passes int) error {
	replayer := trace.NewReplayer(m.trace)
	var spent time.Duration
	for range passes {
		pass, cancel := context.WithTimeout(ctx, m.Budget)
		start := time.Now()
		err := replayer.Run(pass, a)
		took := max(time.Since(start), 1)
		cancel()
		if err != nil {
			if m.best != 0 && classify(err) != Failed {
				return nil // The heap wore out, but it has been timed.
			}
			return err
		}
		m.best = min(cmp.Or(m.best, took), took)
		if spent += took; spent >= m.Budget/timingShare {
			break
		}
	}
	return nil
}

func classify(err error) Outcome {
	switch {
	case errors.Is(err, alloc.ErrOutOfMemory):
		return OutOfMemory
	case errors.Is(err, alloc.ErrInvalidLayout):
		return CannotServe
	case errors.Is(err, context.DeadlineExceeded):
		return TooSlow
	}
	return Failed
}

// explain returns the detail of a run that ended in err.
func (m *measurement) explain(err error) string {
	stop, ok := errors.AsType[*trace.ReplayError](err)
	if !ok {
		return err.Error()
	}
	switch classify(err) {
	case TooSlow:
		return fmt.Sprintf("%d%% of the trace in %v", 100*stop.Done/m.trace.Len(), m.Budget)
	case OutOfMemory:
		return fmt.Sprintf("at operation %s, in a heap of %s", units.Count(stop.Done+1), units.Bytes(uint64(m.Heap)))
	}
	return fmt.Sprintf("at operation %s: %v", units.Count(stop.Done+1), stop.Err)
}
