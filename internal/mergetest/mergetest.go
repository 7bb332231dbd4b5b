// Package mergetest holds the tests that the designs which split and merge have
// in common, beyond the contract.
package mergetest

import (
	"slices"
	"strings"
	"testing"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/internal/fixture"
)

// Heap is an allocator that can check itself.
type Heap interface {
	alloc.Allocator
	Check() error
}

// Rig is a heap under test, whose blocks are named by their offsets. It checks
// the heap after each call.
type Rig struct {
	Heap
	t       *testing.T
	src     alloc.Source
	layouts map[int]alloc.Layout
}

// New returns a rig over an aligned, dirty buffer of 64 KiB.
func New(t *testing.T, build alloctest.Factory) *Rig {
	return Over(t, build, fixture.Buffer(64<<10))
}

// Over returns a rig over src.
func Over(t *testing.T, build alloctest.Factory, src alloc.Source) *Rig {
	return &Rig{fixture.Must(build(src)).(Heap), t, src, map[int]alloc.Layout{}}
}

// At returns the address of an offset.
func (r *Rig) At(off int) unsafe.Pointer { return unsafe.Add(r.src.Base(), off) }

func (r *Rig) must(err error) {
	r.t.Helper()
	if err == nil {
		err = r.Check()
	}
	if err != nil {
		r.t.Fatal(err)
	}
}

// Take allocates size bytes.
func (r *Rig) Take(size uintptr) int {
	r.t.Helper()
	return r.TakeAligned(size, 0)
}

// TakeAligned allocates size bytes with an alignment.
func (r *Rig) TakeAligned(size, align uintptr) int {
	r.t.Helper()
	l := alloc.Layout{Size: size, Align: align}
	p, err := r.Alloc(l)
	r.must(err)
	off := fixture.Offset(r.src, p)
	r.layouts[off] = l
	return off
}

// Resize reallocates the block at off.
func (r *Rig) Resize(off int, size uintptr) int {
	r.t.Helper()
	l := r.layouts[off]
	p, err := r.Realloc(r.At(off), l, size)
	r.must(err)
	off = fixture.Offset(r.src, p)
	r.layouts[off] = alloc.Layout{Size: size, Align: l.Align}
	return off
}

// Give frees blocks in the order given.
func (r *Rig) Give(offs ...int) {
	r.t.Helper()
	for _, off := range offs {
		r.Free(r.At(off), r.layouts[off])
		r.must(nil)
	}
}

// Apart allocates blocks of the given sizes, each with a used one after it.
func (r *Rig) Apart(sizes ...uintptr) (offs []int) {
	r.t.Helper()
	for _, size := range sizes {
		offs = append(offs, r.Take(size))
		r.Take(size)
	}
	return offs
}

// Want fails the test unless a block is at the offset wanted.
func (r *Rig) Want(want, got int, what string) {
	r.t.Helper()
	if got != want {
		r.t.Errorf("%s: at offset %d, want %d", what, got, want)
	}
}

// WantPanic fails the test unless f panics with a message that holds text, and
// leaves the heap as it was.
func (r *Rig) WantPanic(text string, f func()) {
	r.t.Helper()
	before := r.Stats()
	if got := fixture.Panic(f); !strings.Contains(got, text) {
		r.t.Errorf("panic %q, want one with %q", got, text)
	}
	if r.must(nil); r.Stats() != before {
		r.t.Errorf("the misuse changed the stats from %+v to %+v", before, r.Stats())
	}
}

// WantDamage stores v at off, fails the test unless Check then reports an error
// that holds text, and undoes the store.
func WantDamage[T uint32 | uintptr](r *Rig, off int, v T, text string) {
	r.t.Helper()
	p := (*T)(r.At(off))
	v, *p = *p, v
	if err := r.Check(); err == nil || !strings.Contains(err.Error(), text) {
		r.t.Errorf("Check gave %v, want an error with %q", err, text)
	}
	*p = v
}

// WantRefusal fails the test unless build refuses src with the given message.
func WantRefusal(t *testing.T, build alloctest.Factory, src alloc.Source, message string) {
	t.Helper()
	if _, err := build(src); err == nil || err.Error() != message {
		t.Errorf("error %v, want %q", err, message)
	}
}

// Run tests what holds for every design that splits and merges.
func Run(t *testing.T, build alloctest.Factory) {
	run(t, build, everyDesign)
	t.Run("MergesBesideAGapOver4GiB", func(t *testing.T) { hugeGap(t, build) })
}

// RunList also tests what holds where any two free neighbours merge.
func RunList(t *testing.T, build alloctest.Factory) {
	Run(t, build)
	run(t, build, slices.Concat(mergeCases, resizeCases))
}

type testCase struct {
	name string
	run  func(t *testing.T, build alloctest.Factory)
}

func run(t *testing.T, build alloctest.Factory, cases []testCase) {
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) { c.run(t, build) })
	}
}
