package alloctest

import (
	"fmt"
	"io"
	"runtime/debug"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
)

// heapSize is the capacity of most of the suite's sources.
const heapSize = 100 << 10

// suite is an allocator's factory and what its options say of the design.
type suite struct {
	build       Factory
	neverMerges bool
	noReuse     bool
	concurrent  bool
	only        *alloc.Layout // nil if the design serves every layout
	ownMemory   uintptr       // 0 if the design uses its source
}

func newSuite(build Factory, opts []Option) *suite {
	s := &suite{build: build}
	for _, opt := range opts {
		opt(s)
	}
	return s
}

// testCase is one subtest. It fails by calling failf.
type testCase struct {
	name string
	run  func()
}

func (s *suite) cases() []testCase {
	on := func(kind sourceKind, test func(*model)) func() {
		return func() { s.with(kind.open(), test) }
	}
	cases := []testCase{
		{"Classic/SimpleAllocations", on(cleanBuffer, simpleAllocations)},
		{"Classic/LargeVector", on(cleanBuffer, largeVector)},
		{"Classic/ManyBlocks", on(cleanBuffer, manyBlocks)},
		{"Classic/ManyBlocksOneLongLived", on(cleanBuffer, manyBlocksOneLongLived)},
		{"EmptyRequests", on(dirtyBuffer, emptyRequests)},
		{"InvalidLayouts", on(dirtyBuffer, invalidLayouts)},
		{"HugeRequests", on(oddBuffer, hugeRequests)},
		{"Alignments", on(oddBuffer, alignments)},
		{"ForeignPointers", on(dirtyBuffer, foreignPointers)},
		{"NoGoAllocation", on(dirtyBuffer, noGoAllocation)},
	}
	for i, kind := range s.sources() {
		cases = append(cases,
			testCase{"Model/" + kind.name, func() { s.playScript(kind, randomScript(uint64(i), modelSteps)) }},
			testCase{"Exhaustion/" + kind.name, on(kind, exhaustion)})
	}
	if s.ownMemory == 0 {
		cases = append(cases,
			testCase{"TinySources", s.tinySources},
			testCase{"GrowsOnDemand", s.growsOnDemand},
			testCase{"GrowFails", s.growFails})
	}
	if s.concurrent {
		cases = append(cases, testCase{"Concurrent", on(dirtyBuffer, concurrent)})
	}
	return cases
}

// sources returns the kinds of source that the model runs on.
func (s *suite) sources() []sourceKind {
	if s.ownMemory != 0 {
		return []sourceKind{cleanBuffer}
	}
	return append([]sourceKind{cleanBuffer, dirtyBuffer, oddBuffer, growingBuffer}, regionSources()...)
}

// with builds an allocator over src and runs test on it. Then it frees what is
// left, and checks that the allocator and its source are in good order.
func (s *suite) with(src source, test func(*model)) {
	defer src.close()
	a, err := s.build(src.Source)
	if err != nil {
		if src.Cap() >= tinyLimit {
			failf("build on a source of %d bytes: %v", src.Cap(), err)
		}
		src.verify()
		return
	}
	if c, ok := a.(io.Closer); ok {
		defer func() {
			if err := c.Close(); err != nil {
				failf("Close: %v", err)
			}
		}()
	}
	m := &model{suite: s, a: a, src: src}
	m.audit()
	test(m)
	m.audit()
	m.freeAll()
	m.audit()
	src.verify()
}

// serves reports whether the design claims to serve l.
func (s *suite) serves(l alloc.Layout) bool {
	return s.only == nil || l.Size <= s.only.Size && alignOf(l) <= s.only.Align
}

// layout returns the nearest layout to the given one that the design serves.
func (s *suite) layout(size, align uintptr) alloc.Layout {
	l := alloc.Layout{Size: size, Align: align}
	if s.only != nil {
		l.Size = min(size, s.only.Size)
		if alignOf(l) > s.only.Align {
			l.Align = s.only.Align
		}
	}
	return l
}

func alignOf(l alloc.Layout) uintptr {
	align, _ := contract.Align(l)
	return align
}

// failure is a broken rule. Cases panic with one and know nothing of
// testing.T, which lets this package's own tests expect them to fail.
type failure struct{ error }

func failf(format string, args ...any) { panic(failure{fmt.Errorf(format, args...)}) }

// catch runs f and returns its failure. A panic or a memory fault in the
// allocator is a failure too, so that the remaining cases still run.
func catch(f func()) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch r := recover().(type) {
		case nil:
		case failure:
			err = r.error
		default:
			err = fmt.Errorf("panic: %v\n%s", r, debug.Stack())
		}
	}()
	f()
	return nil
}
