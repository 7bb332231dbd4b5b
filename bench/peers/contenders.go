package main

import (
	"fmt"
	"path/filepath"
	"slices"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench"
	"github.com/heapwright/heapwright/bench/trace"
	"github.com/heapwright/heapwright/offheap"
)

// contender is an allocator and a way to call it. It runs in Go if it has open,
// and otherwise in C.
type contender struct {
	name, about string
	base        string // the contender that its time is divided by

	open     opener
	direct   bool // a replay calls the concrete type, whose methods can inline
	threaded bool // two threads may use it at once

	library string // preloaded in the place of the C library's malloc
}

// opener makes a fresh heap. t is the trace that it will replay, if any.
type opener func(t *trace.Trace) (testHeap, error)

// testHeap is a heap that is being measured.
type testHeap struct {
	handle func() alloc.Allocator // a way in for one goroutine: see closeHandle
	close  func() error
}

var contenders = []contender{
	{name: "direct", about: "*offheap.Local, called directly", base: "mimalloc", open: locals(plain), direct: true},
	{name: "local", about: "offheap.Local, through alloc.Allocator", base: "mimalloc", open: locals(plain), threaded: true},
	{name: "heap", about: "offheap.Heap, through alloc.Allocator", base: "mimalloc", open: shared(plain), threaded: true},
	{name: "huge", about: "direct, WithHugePages", base: "direct", open: locals(huge), direct: true, threaded: true},
	{name: "hardened", about: "direct, WithHardening", base: "direct", open: locals(hardened), direct: true, threaded: true},
	{name: "sampled", about: "direct, profiled once in 2 MiB", base: "direct", open: locals(sampled), direct: true, threaded: true},
	{name: "heap-hardened", about: "heap, WithHardening", base: "heap", open: shared(hardened), threaded: true},
	{name: "heap-sampled", about: "heap, profiled once in 2 MiB", base: "heap", open: shared(sampled), threaded: true},

	{name: "nothing-direct", about: "an allocator that does nothing, called directly", base: "mimalloc", open: stateless(nothing{}), direct: true},
	{name: "nothing", about: "the same, through alloc.Allocator", base: "mimalloc", open: stateless(nothing{})},
	{name: "nothing-c", about: "the same in C, in a shared library as mimalloc is", base: "mimalloc", library: nothingLibrary},

	{name: "mimalloc", about: "mimalloc, from C", library: "libmimalloc.so.2", threaded: true},
	{name: "tcmalloc", about: "gperftools' tcmalloc, from C", base: "mimalloc", library: "libtcmalloc_minimal.so.4", threaded: true},
	{name: "jemalloc", about: "jemalloc, from C", base: "mimalloc", library: "libjemalloc.so.2", threaded: true},
	{name: "glibc", about: "the C library's malloc, from C", base: "mimalloc", threaded: true},

	{name: "segregated", about: "linkedlist/segregated", base: "glibc", open: design("segregated")},
	{name: "fixedblock", about: "fixedblock", base: "go", open: design("fixedblock")},
	{name: "modernc", about: "modernc.org/memory, with no lock", base: "local", open: openModernc(false)},
	{name: "modernc-locked", about: "modernc.org/memory under a mutex", base: "heap", open: openModernc(true), threaded: true},
	{name: "cgo", about: "the C library's malloc, through cgo", base: "heap", open: stateless(cgoMalloc{}), threaded: true},
	{name: "go", about: "Go's make, which also zeroes, and the collector", base: "heap", open: design(bench.Baseline)},
}

// maker makes one variant of offheap.
type maker func() (*offheap.Heap, error)

func plain() (*offheap.Heap, error) { return offheap.New() }

func huge() (*offheap.Heap, error) { return offheap.New(offheap.WithHugePages()) }

func hardened() (*offheap.Heap, error) { return offheap.New(offheap.WithHardening()) }

func sampled() (*offheap.Heap, error) {
	h, err := offheap.New()
	if err == nil {
		h.SetProfileRate(2 * mib)
	}
	return h, err
}

func locals(newHeap maker) opener {
	return handlesOf(newHeap, func(h *offheap.Heap) alloc.Allocator { return h.Local() })
}

func shared(newHeap maker) opener {
	return handlesOf(newHeap, func(h *offheap.Heap) alloc.Allocator { return h })
}

func handlesOf(newHeap maker, handle func(*offheap.Heap) alloc.Allocator) opener {
	return func(*trace.Trace) (testHeap, error) {
		h, err := newHeap()
		if err != nil {
			return testHeap{}, err
		}
		return testHeap{func() alloc.Allocator { return handle(h) }, h.Close}, nil
	}
}

// closeHandle does for a goroutine what the end of a thread does in C.
func closeHandle(a alloc.Allocator) {
	if l, ok := a.(*offheap.Local); ok {
		_ = l.Close() // it has no error
	}
}

// oneHandle returns a heap whose every handle is a.
func oneHandle(a alloc.Allocator, closeHeap func() error) testHeap {
	return testHeap{func() alloc.Allocator { return a }, closeHeap}
}

func stateless(a alloc.Allocator) opener {
	return func(*trace.Trace) (testHeap, error) { return oneHandle(a, func() error { return nil }), nil }
}

func openModernc(locked bool) opener {
	return func(*trace.Trace) (testHeap, error) {
		m := new(modernc)
		if locked {
			return oneHandle(alloc.NewLocked(m), m.heap.Close), nil
		}
		return oneHandle(m, m.heap.Close), nil
	}
}

func design(name string) opener {
	return func(t *trace.Trace) (testHeap, error) {
		d, err := bench.Lookup(name)
		if err != nil {
			return testHeap{}, err
		}
		a, release, err := d.Open(t, bench.DefaultHeap)
		return oneHandle(a, release), err
	}
}

// named returns the contenders with the given names, in the table's order.
func named(names ...string) []contender {
	return slices.DeleteFunc(slices.Clone(contenders), func(c contender) bool { return !slices.Contains(names, c.name) })
}

// contenders returns those that the flag chose, or else the usual ones, less
// any that is not installed. The libraries of -malloc come last.
func (l lab) contenders(programs native, usual ...string) []contender {
	if len(l.contenderNames) > 0 {
		usual = l.contenderNames
	}
	list := slices.DeleteFunc(named(usual...), func(c contender) bool {
		err := programs.check(c.library)
		if err != nil {
			fmt.Fprintf(l.out, "Leaving out %s: %v.\n", c.name, err)
		}
		return err != nil
	})
	for _, library := range l.libraries {
		list = append(list, contender{name: "+" + filepath.Base(library), base: "mimalloc", library: library, threaded: true})
	}
	return list
}
