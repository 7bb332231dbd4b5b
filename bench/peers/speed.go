package main

//go:generate go test -run TestTheDirectLoopsAreCopiesOfThePlainOne . -update

import (
	"fmt"
	"math"
	"runtime"
	"time"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench/trace"
	"github.com/heapwright/heapwright/offheap"
)

// op is one call of a trace. The C side reads the same 16 bytes. It has no use
// for old, which Go's allocators take as part of a layout.
type op struct {
	slot, size, old uint32
	kind            trace.Kind
}

func bytesOf(ops []op) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(ops))), len(ops)*int(unsafe.Sizeof(op{})))
}

// script is a trace as both sides replay it.
type script struct {
	*trace.Trace
	ops []op
}

func newScript(t *trace.Trace) (script, error) {
	s := script{t, make([]op, 0, t.Len())}
	for o := range t.Ops() {
		switch {
		case o.Align > 8:
			return s, fmt.Errorf("%s asks for an alignment of %d, and the loop gives 8", t.Name, o.Align)
		case o.Size > math.MaxUint32:
			return s, fmt.Errorf("%s has a block of 4 GiB or more", t.Name)
		}
		s.ops = append(s.ops, op{uint32(o.Slot), uint32(o.Size), uint32(o.Old), o.Kind})
	}
	return s, nil
}

// speed times offheap beside mimalloc. The allocators that do nothing show how
// much of each side's time is the loop and the call.
func (l lab) speed() error {
	return l.replayAll("direct", "local", "heap", "hardened", "sampled", "nothing-direct", "nothing", "nothing-c", "mimalloc")
}

// rivals times the slower allocators, which have a section to themselves so
// that speed can afford more rounds.
func (l lab) rivals() error {
	return l.replayAll("local", "heap", "mimalloc", "glibc", "segregated", "fixedblock", "modernc", "cgo", "go")
}

func (l lab) replayAll(usual ...string) error {
	return l.withScripts(func(scripts []script, programs native) error {
		columns := each(scripts, func(s script) string { return s.Name })
		return l.compare(l.timesTitle(), columns, l.contenders(programs, usual...), l.timer(scripts, programs))
	})
}

// withScripts loads the traces and builds the C programs for a section.
func (l lab) withScripts(section func([]script, native) error) error {
	traces, err := l.traces()
	if err != nil {
		return err
	}
	scripts := make([]script, len(traces))
	for i, t := range traces {
		if scripts[i], err = newScript(t); err != nil {
			return err
		}
	}
	programs, err := buildNative(l.libraries...)
	if err != nil {
		return err
	}
	defer programs.remove()
	return section(scripts, programs)
}

func (l lab) passes() int { return max(15/l.scale, 1) }

func (l lab) timesTitle() string {
	return fmt.Sprintf("Nanoseconds per operation: the best of %d passes, and the median of %d rounds", l.passes(), l.rounds)
}

func (l lab) timer(scripts []script, programs native) gauge {
	return func(c contender, column int) (float64, error) {
		s := scripts[column]
		bestPass := c.bestPass
		if c.open == nil {
			bestPass = func(s script, passes int) (time.Duration, error) { return programs.bestPass(c.library, s, passes) }
		}
		best, err := bestPass(s, l.passes())
		return float64(best) / float64(len(s.ops)), err
	}
}

// bestPass replays s again and again on one fresh heap, which is warm after the first pass.
func (c contender) bestPass(s script, passes int) (time.Duration, error) {
	h, err := c.open(s.Trace)
	if err != nil {
		return 0, err
	}
	defer h.close()
	a, blocks, best := h.handle(), make([]unsafe.Pointer, s.Slots()), time.Duration(math.MaxInt64)
	defer closeHandle(a)
	runtime.GC()
	for range passes {
		start := time.Now()
		if err := c.replay(a, s.ops, blocks); err != nil {
			return 0, fmt.Errorf("%s: %w", c.name, err)
		}
		best = min(best, time.Since(start))
	}
	return best, nil
}

func (c contender) replay(a alloc.Allocator, ops []op, blocks []unsafe.Pointer) error {
	if !c.direct {
		return replay(a, ops, blocks)
	}
	if local, ok := a.(*offheap.Local); ok {
		return replayLocal(local, ops, blocks)
	}
	return replayNothing(a.(nothing), ops, blocks)
}
