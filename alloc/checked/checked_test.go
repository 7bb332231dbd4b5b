package checked_test

import (
	"bytes"
	"fmt"
	"runtime/pprof"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/alloc/checked"
	"github.com/heapwright/heapwright/linkedlist"
)

var word = alloc.Layout{Size: 8}

func newInner(size int) *linkedlist.Heap {
	inner, err := linkedlist.New(alloc.Buffer(make([]byte, size)))
	if err != nil {
		panic(err)
	}
	return inner
}

func newHeap(t *testing.T, opts ...checked.Option) (*checked.Heap, *linkedlist.Heap) {
	inner := newInner(64 << 10)
	h, err := checked.New(inner, opts...)
	require.NoError(t, err)
	return h, inner
}

// allocSite and freeSite are names to look for in stacks.
func allocSite(a alloc.Allocator, l alloc.Layout) unsafe.Pointer {
	p, err := a.Alloc(l)
	if err != nil {
		panic(err)
	}
	return p
}

func freeSite(a alloc.Allocator, p unsafe.Pointer, l alloc.Layout) { a.Free(p, l) }

func poke(p unsafe.Pointer, offset int) { *(*byte)(unsafe.Add(p, offset)) = 1 }

func misuseOf(t *testing.T, f func()) (m *checked.Misuse) {
	t.Helper()
	defer func() {
		r := recover()
		require.IsType(t, m, r)
		m = r.(*checked.Misuse)
	}()
	f()
	return nil
}

func topOf(s checked.Stack) string {
	top, _, _ := strings.Cut(s.String(), "\n")
	return top[strings.LastIndex(top, ".")+1:]
}

func build(src alloc.Source) (alloc.Allocator, error) {
	inner, err := linkedlist.New(src)
	if err != nil {
		return nil, err
	}
	return checked.New(inner, checked.WithQuarantine(8<<10))
}

func TestKeepsTheContractOverAnAllocatorThatIsNotGoroutineSafe(t *testing.T) {
	alloctest.Run(t, build, alloctest.Concurrent())
}

func FuzzContract(f *testing.F) { alloctest.Fuzz(f, build) }

func TestMisuseIsReportedWithItsStacksAndNeverReachesTheInnerAllocator(t *testing.T) {
	type heap = *checked.Heap
	for _, c := range []struct {
		name   string
		kind   checked.Kind
		detail string
		freed  bool
		misuse func(heap, unsafe.Pointer)
	}{
		{"second Free", checked.DoubleFree, "already free", true, func(h heap, p unsafe.Pointer) { h.Free(p, word) }},
		{"Realloc after Free", checked.DoubleFree, "already free", true, func(h heap, p unsafe.Pointer) { h.Realloc(p, word, 16) }},
		{"into a live block", checked.InteriorPointer, "offset 7", false, func(h heap, p unsafe.Pointer) { h.Free(unsafe.Add(p, 7), word) }},
		{"before a live block", checked.InteriorPointer, "offset -8", false, func(h heap, p unsafe.Pointer) { h.Free(unsafe.Add(p, -8), word) }},
		{"into a freed block", checked.InteriorPointer, "offset 1", true, func(h heap, p unsafe.Pointer) { h.Free(unsafe.Add(p, 1), word) }},
		{"size", checked.WrongLayout, "size 9", false, func(h heap, p unsafe.Pointer) { h.Free(p, alloc.Layout{Size: 9}) }},
		{"alignment", checked.WrongLayout, "alignment 4", false, func(h heap, p unsafe.Pointer) { h.Realloc(p, alloc.Layout{Size: 8, Align: 4}, 0) }},
		{"first byte after", checked.Overrun, "offset 8", false, func(h heap, p unsafe.Pointer) { poke(p, 8); h.Free(p, word) }},
		{"last canary byte", checked.Overrun, "offset 39", false, func(h heap, p unsafe.Pointer) { poke(p, 39); h.Realloc(p, word, 16) }},
		{"last byte before", checked.Underrun, "offset -1", false, func(h heap, p unsafe.Pointer) { poke(p, -1); h.Free(p, word) }},
		{"inside a freed block", checked.WriteAfterFree, "offset 7", true, func(h heap, p unsafe.Pointer) { poke(p, 7); h.Flush() }},
		{"past a freed block", checked.Overrun, "offset 8", true, func(h heap, p unsafe.Pointer) { poke(p, 8); h.Flush() }},
	} {
		t.Run(c.name, func(t *testing.T) {
			h, inner := newHeap(t)
			p := allocSite(h, word)
			if c.freed {
				freeSite(h, p, word)
			}
			before := inner.Stats()
			m := misuseOf(t, func() { c.misuse(h, p) })
			assert.Equal(t, c.kind, m.Kind)
			assert.ErrorContains(t, m, c.detail)
			assert.ErrorContains(t, m, "checked_test.go:")
			assert.Equal(t, "allocSite", topOf(m.Allocated))
			assert.Equal(t, c.freed, topOf(m.Freed) == "freeSite")
			assert.Equal(t, c.freed, strings.Contains(m.Error(), "freed at:"))
			assert.Equal(t, before, inner.Stats())

			h.Free(allocSite(h, word), word)
			h.Flush()
			assert.NoError(t, h.Check(), "the heap works on")
			assert.NoError(t, inner.Check())
		})
	}
}

func TestABlockOfTheInnerAllocatorIsForeign(t *testing.T) {
	h, inner := newHeap(t)
	m := misuseOf(t, func() { h.Free(allocSite(inner, word), word) })
	assert.Equal(t, checked.ForeignPointer, m.Kind)
	assert.Empty(t, m.Allocated)
	assert.Equal(t, 1, inner.Stats().Blocks)
}

func TestAReslicedSliceIsCaught(t *testing.T) {
	h, _ := newHeap(t)
	s, err := alloc.MakeSlice[int](h, 4, 4)
	require.NoError(t, err)
	assert.Equal(t, checked.InteriorPointer, misuseOf(t, func() { alloc.FreeSlice(h, s[1:]) }).Kind)
	assert.Equal(t, checked.WrongLayout, misuseOf(t, func() { alloc.Append(h, s[:2:2], 1) }).Kind)
}

func TestAlignmentZeroAndEightAreTheSameLayout(t *testing.T) {
	h, _ := newHeap(t)
	h.Free(allocSite(h, word), alloc.Layout{Size: 8, Align: 8})
	assert.Empty(t, h.Leaks())
}

func TestCheckFindsDamageBeforeAnyFree(t *testing.T) {
	h, _ := newHeap(t)
	wide := alloc.Layout{Size: 8, Align: 256}
	live, freed := allocSite(h, wide), allocSite(h, word)
	h.Free(freed, word)
	require.NoError(t, h.Check())
	poke(live, -32)
	poke(freed, 0)
	var m *checked.Misuse
	require.ErrorAs(t, h.Check(), &m)
	assert.Equal(t, checked.Underrun, m.Kind)
	assert.ErrorContains(t, h.Check(), "write after free")
}

func TestQuarantineIsBoundedAndChecksWhatLeavesIt(t *testing.T) {
	h, inner := newHeap(t, checked.WithQuarantine(1000))
	churn := func() {
		for range 100 {
			h.Free(allocSite(h, word), word)
			require.LessOrEqual(t, h.Stats().Footprint, uintptr(8<<10))
		}
	}
	churn()
	assert.Equal(t, 1000/(32+8+32), inner.Stats().Blocks)

	large := alloc.Layout{Size: 2000}
	h.Free(allocSite(h, large), large)
	assert.Equal(t, 1000/(32+8+32), inner.Stats().Blocks, "a block too large to hold evicts nothing")

	p := allocSite(h, word)
	h.Free(p, word)
	poke(p, 0)
	assert.Equal(t, checked.WriteAfterFree, misuseOf(t, churn).Kind)
}

func TestQuarantineOfTinyBlocksIsBoundedInNumber(t *testing.T) {
	inner := newInner(4 << 20)
	h := checked.ForTest(t, inner, checked.WithQuarantine(1<<30))
	for range 40_000 {
		h.Free(allocSite(h, word), word)
	}
	assert.Equal(t, 1<<15, inner.Stats().Blocks)
}

func TestDoubleFreeIsRecognisedAfterTheQuarantine(t *testing.T) {
	h, inner := newHeap(t, checked.WithQuarantine(0))
	p := allocSite(h, word)
	freeSite(h, p, word)
	assert.Zero(t, inner.Stats().Blocks)
	assert.Equal(t, "freeSite", topOf(misuseOf(t, func() { h.Free(p, word) }).Freed))
}

// wordsOnly serves nothing larger than a word, as a pool would.
type wordsOnly struct{ alloc.Allocator }

func (w wordsOnly) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	if l.Size > word.Size {
		return nil, alloc.ErrInvalidLayout
	}
	return w.Allocator.Alloc(l)
}

func TestAnAllocatorWithNoRoomForCanariesIsStillChecked(t *testing.T) {
	h := checked.ForTest(t, wordsOnly{newInner(1024)})
	p := allocSite(h, word)
	h.Free(p, word)
	assert.Equal(t, checked.DoubleFree, misuseOf(t, func() { h.Free(p, word) }).Kind)
}

func TestResizingNilAndToZeroLeaksNothing(t *testing.T) {
	h, _ := newHeap(t)
	p, err := h.Realloc(nil, alloc.Layout{}, 8)
	require.NoError(t, err)
	assert.Len(t, h.Leaks(), 1)
	_, err = h.Realloc(p, word, 0)
	require.NoError(t, err)
	assert.Empty(t, h.Leaks())
}

func TestLeaksAreGroupedBySiteWithTheLargestFirst(t *testing.T) {
	h, _ := newHeap(t)
	for i := 0; i < 3; i++ {
		allocSite(h, word)
	}
	allocSite(h, alloc.Layout{Size: 100})
	leaks := h.Leaks()
	require.Len(t, leaks, 2)
	assert.Contains(t, leaks[0].String(), "100 bytes in 1 block")
	assert.Contains(t, leaks[1].String(), "24 bytes in 3 block")
	assert.Equal(t, "allocSite", topOf(leaks[1].Stack))
}

func TestAStackGoesFromTheTypedCallStraightToItsCaller(t *testing.T) {
	h, _ := newHeap(t)
	alloc.NewLocked(h).With(func(h *checked.Heap) {
		_, err := alloc.New[int](h)
		require.NoError(t, err)
	})
	assert.Regexp(t, `^.*/alloc\.New\[.*\n.*\n.*\n.*checked_test\.go`, h.Leaks()[0].Stack.String())
}

var profile = pprof.NewProfile("checked_test")

func TestTheProfileHoldsLiveBlocksUnderTheirCallers(t *testing.T) {
	h, _ := newHeap(t, checked.WithProfile(profile))
	kept := allocSite(h, word)
	h.Free(allocSite(h, word), word)
	var text bytes.Buffer
	require.NoError(t, profile.WriteTo(&text, 1))
	assert.Regexp(t, `total 1\n1 @.*\n#.*allocSite`, text.String())
	h.Free(kept, word)
	assert.Zero(t, profile.Count())
}

func TestNewRefusesNil(t *testing.T) {
	_, err := checked.New(nil)
	assert.ErrorContains(t, err, "allocator is nil")
	_, err = checked.New(newInner(1024), nil)
	assert.ErrorContains(t, err, "option is nil")
}

// fakeTest is a test whose failures can be read.
type fakeTest struct {
	failures []string
	end      func()
}

func (f *fakeTest) Helper()                           {}
func (f *fakeTest) Cleanup(end func())                { f.end = end }
func (f *fakeTest) Fatalf(format string, args ...any) { f.Errorf(format, args...) }
func (f *fakeTest) Errorf(format string, args ...any) {
	f.failures = append(f.failures, fmt.Sprintf(format, args...))
}

func TestForTestFailsATestThatLeaksOrDamages(t *testing.T) {
	var test fakeTest
	poke(allocSite(checked.ForTest(&test, newInner(1024)), word), 8)
	test.end()
	require.Len(t, test.failures, 2)
	assert.Regexp(t, `leak of 8 bytes.*\n.*allocSite`, test.failures[0])
	assert.Contains(t, test.failures[1], "overrun")
}

func TestForTestReportsOnlyTheLargestLeaks(t *testing.T) {
	var test fakeTest
	h := checked.ForTest(&test, newInner(4096))
	var leak func(depth int)
	leak = func(depth int) {
		if allocSite(h, word); depth > 1 {
			leak(depth - 1)
		}
	}
	leak(13)
	test.end()
	require.Len(t, test.failures, 11)
	assert.Contains(t, test.failures[10], "3 more places")
}

func TestForTestPassesACleanTestAndEmptiesTheQuarantine(t *testing.T) {
	var test fakeTest
	inner := newInner(1024)
	h := checked.ForTest(&test, inner)
	h.Free(allocSite(h, word), word)
	test.end()
	assert.Empty(t, test.failures)
	assert.Zero(t, inner.Stats().Blocks)

	checked.ForTest(&test, nil)
	assert.Len(t, test.failures, 1)
}
