package checked

import (
	"runtime/debug"

	"github.com/heapwright/heapwright/alloc"
)

// maxReported is how many leak sites a failing test prints.
const maxReported = 10

// TB is the part of testing.TB that [ForTest] needs. It keeps package testing
// out of programs that import this one.
type TB interface {
	Helper()
	Cleanup(func())
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
}

// ForTest wraps inner for one test. When the test ends, it fails if a block is
// still live or is damaged.
//
//	a := checked.ForTest(t, heap)
//
// The checks read inner's memory, so close inner with an earlier t.Cleanup. A
// deferred Close would come too soon.
func ForTest(t TB, inner alloc.Allocator, opts ...Option) *Heap {
	t.Helper()
	h, err := New(inner, opts...)
	if err != nil {
		t.Fatalf("%v", err)
		return nil
	}
	t.Cleanup(func() {
		t.Helper()
		h.reportLeaks(t)
		h.reportDamage(t)
	})
	return h
}

func (h *Heap) reportLeaks(t TB) {
	t.Helper()
	leaks := h.Leaks()
	for _, l := range leaks[:min(len(leaks), maxReported)] {
		t.Errorf("checked: leak of %v", l)
	}
	if len(leaks) > maxReported {
		t.Errorf("checked: leaks from %d more places", len(leaks)-maxReported)
	}
}

func (h *Heap) reportDamage(t TB) {
	t.Helper()
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch r := recover().(type) {
		case nil:
		case interface{ Addr() uintptr }:
			t.Errorf("checked: the inner allocator's memory is gone: close it in t.Cleanup, not with defer")
		default:
			panic(r)
		}
	}()
	if err := h.Check(); err != nil {
		t.Errorf("%v", err)
		return
	}
	h.Flush()
}
