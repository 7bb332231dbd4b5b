package fixedblock_test

import (
	"testing"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/bump"
	"github.com/heapwright/heapwright/bump/stack"
	"github.com/heapwright/heapwright/fixedblock"
	"github.com/heapwright/heapwright/fixedblock/buddy"
	"github.com/heapwright/heapwright/internal/fixture"
)

type options = []fixedblock.Option

// oddClasses are in no order, and include a repeat, a size that needs rounding,
// one size with two alignments, and a class beyond the index.
var oddClasses = fixedblock.WithClasses(
	alloc.Layout{Size: 48, Align: 16}, fixture.Size(24), fixture.Size(24), alloc.Layout{Size: 5, Align: 1},
	fixture.Size(192), alloc.Layout{Size: 192, Align: 64}, fixture.Size(1000), fixture.Size(5000))

var optionSets = map[string]options{
	"Default":       nil,
	"Classes":       {oddClasses},
	"BatchSize":     {fixedblock.WithChunkSize(100)},
	"Prefill":       {fixedblock.WithPrefill(3)},
	"MaxListLength": {fixedblock.WithMaxListLength(4)},
	"Splitting":     {fixedblock.WithSplitting()},
	"All":           {oddClasses, fixedblock.WithPrefill(1), fixedblock.WithMaxListLength(2), fixedblock.WithSplitting()},
}

func overList(opts options) alloctest.Factory {
	return func(src alloc.Source) (alloc.Allocator, error) { return fixedblock.New(src, opts...) }
}

// overStack has a fallback with headers, which panics if it is given part of a block.
func overStack(opts options) alloctest.Factory {
	return func(src alloc.Source) (alloc.Allocator, error) {
		return fixedblock.New(nil, append(options{fixedblock.WithFallback(fixture.Must(stack.New(src)))}, opts...)...)
	}
}

func TestContract(t *testing.T) {
	for name, opts := range optionSets {
		t.Run(name, func(t *testing.T) { alloctest.Run(t, overList(opts)) })
	}
	for _, name := range []string{"Default", "Splitting", "All"} {
		t.Run(name+"OverHeaders", func(t *testing.T) { alloctest.Run(t, overStack(optionSets[name])) })
	}
}

func TestContractOverOtherDesigns(t *testing.T) {
	for name, fallback := range map[string]alloctest.Factory{
		"Buddy": func(src alloc.Source) (alloc.Allocator, error) { return buddy.New(src) },
		"Bump":  func(src alloc.Source) (alloc.Allocator, error) { return bump.New(src) },
	} {
		t.Run(name, func(t *testing.T) {
			alloctest.Run(t, func(src alloc.Source) (alloc.Allocator, error) {
				a, err := fallback(src)
				if err != nil {
					return nil, err
				}
				return fixedblock.New(nil, fixedblock.WithFallback(a), fixedblock.WithSplitting())
			})
		})
	}
}

func FuzzHeap(f *testing.F)           { alloctest.Fuzz(f, overList(optionSets["Default"])) }
func FuzzClasses(f *testing.F)        { alloctest.Fuzz(f, overList(optionSets["Classes"])) }
func FuzzChunkSize(f *testing.F)      { alloctest.Fuzz(f, overList(optionSets["BatchSize"])) }
func FuzzPrefill(f *testing.F)        { alloctest.Fuzz(f, overList(optionSets["Prefill"])) }
func FuzzMaxListLength(f *testing.F)  { alloctest.Fuzz(f, overList(optionSets["MaxListLength"])) }
func FuzzSplitting(f *testing.F)      { alloctest.Fuzz(f, overList(optionSets["Splitting"])) }
func FuzzAllOverHeaders(f *testing.F) { alloctest.Fuzz(f, overStack(optionSets["All"])) }
