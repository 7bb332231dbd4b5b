//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package bench

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench/internal/limits"
	"github.com/heapwright/heapwright/bench/trace"
	"github.com/heapwright/heapwright/vmem"
)

// Baseline names the design that times are compared with: Go's own heap.
const Baseline = "go"

// DefaultHeap is the size of heap that a [Config] gives by default.
const DefaultHeap = 1 << 30

// Design is an allocator with its options chosen.
type Design struct {
	Name  string // "implicit", or "implicit:best" for a policy other than its default
	About string // a few words on how it works

	open opener
}

// An opener makes an allocator that uses at most heap bytes. Its release
// function gives back all of them, whatever blocks are live.
type opener func(t *trace.Trace, heap uintptr) (a alloc.Allocator, release func() error, err error)

// NewDesign returns the design that build makes over a fresh [vmem.Region].
// If the allocator is an [io.Closer], it is closed before the region.
func NewDesign(name, about string, build func(alloc.Source) (alloc.Allocator, error)) Design {
	if build == nil {
		return Design{Name: name, About: about}
	}
	return Design{name, about, onRegion(func(r *vmem.Region, _ *trace.Trace) (alloc.Allocator, error) {
		return build(r)
	})}
}

// Lookup returns the design in [Designs] that has a name, in any case.
func Lookup(name string) (Design, error) {
	for _, d := range Designs() {
		if strings.EqualFold(d.Name, name) {
			return d, nil
		}
	}
	return Design{}, fmt.Errorf("bench: no design is named %q", name)
}

// Open makes an allocator for replaying t, with at most heap bytes and never
// more than a quarter of the machine's memory. A design that must be told its
// sizes, as a pool must, takes them from t; if it cannot, the error matches
// [alloc.ErrInvalidLayout]. Calling release gives all the memory back,
// whatever blocks are live.
func (d Design) Open(t *trace.Trace, heap uintptr) (a alloc.Allocator, release func() error, err error) {
	switch {
	case d.open == nil:
		return nil, nil, fmt.Errorf("bench: design %q has no constructor: use Lookup or NewDesign", d.Name)
	case t == nil:
		return nil, nil, errors.New("bench: the trace is nil")
	}
	return d.open(t, min(heap, limits.MaxHeap()))
}

// onRegion returns the opener of a design that lives in one region.
func onRegion(build func(*vmem.Region, *trace.Trace) (alloc.Allocator, error)) opener {
	return func(t *trace.Trace, heap uintptr) (alloc.Allocator, func() error, error) {
		region, err := vmem.Reserve(heap)
		if err != nil {
			return nil, nil, err
		}
		a, err := build(region, t)
		if err != nil {
			return nil, nil, errors.Join(err, region.Close())
		}
		if c, ok := a.(io.Closer); ok {
			return a, func() error { return errors.Join(c.Close(), region.Close()) }, nil
		}
		return a, region.Close, nil
	}
}

// over returns the opener of a constructor with the usual form.
func over[A alloc.Allocator, O any](build func(alloc.Source, ...O) (A, error), opts ...O) opener {
	return onRegion(func(r *vmem.Region, _ *trace.Trace) (alloc.Allocator, error) {
		return build(r, opts...)
	})
}
