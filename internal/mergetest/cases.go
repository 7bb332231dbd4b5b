package mergetest

import (
	"sort"
	"testing"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/internal/fixture"
)

// largest returns the size of the largest block, up to limit, that a has room for.
func largest(a alloc.Allocator, limit int) uintptr {
	return uintptr(sort.Search(limit, func(n int) bool {
		l := fixture.Size(uintptr(n + 1))
		p, err := a.Alloc(l)
		a.Free(p, l)
		return err != nil
	}))
}

var everyDesign = []testCase{
	{"NoPaddingOrTailIsLost", func(t *testing.T, build alloctest.Factory) {
		r := Over(t, build, fixture.Buffer(8<<10))
		whole := largest(r, 8<<10)
		for n := uintptr(1); n < 100; n++ {
			for align := uintptr(16); align <= 256; align *= 4 {
				first, hole, last := r.Take(n), r.Take(400), r.TakeAligned(n, align)
				r.Give(hole)
				r.Give(r.TakeAligned(400-n, align), first, last)
				r.Give(r.Take(whole))
			}
		}
	}},
	{"TheLastByteIsUsable", func(t *testing.T, build alloctest.Factory) {
		r := Over(t, build, alloc.Buffer(make([]byte, 32<<10)))
		size := largest(r, 32<<10)
		if size < 32<<10-16 {
			t.Fatalf("the largest block in 32 KiB has %d bytes", size)
		}
		off := r.Take(size)
		fixture.Scribble(r.At(off), size)
		r.Give(off)
	}},
	{"OneGrowthSufficesNearTheGrowthStep", func(t *testing.T, build alloctest.Factory) {
		src := &fixture.Growing{Source: fixture.Buffer(64 << 10)}
		for size := uintptr(16<<10 - 40); size < 16<<10+40; size++ {
			src.Length, src.Grows = 0, 0
			if Over(t, build, src).Take(size); src.Grows != 1 {
				t.Fatalf("%d bytes took %d growths", size, src.Grows)
			}
		}
	}},
	{"RepeatedPairsGrowTheSourceOnce", func(t *testing.T, build alloctest.Factory) {
		src := &fixture.Growing{Source: fixture.Buffer(64 << 10)}
		a := fixture.Must(build(src))
		for range 50_000 {
			for _, l := range []alloc.Layout{{Size: 30_000}, {Size: 8}} {
				a.Free(fixture.Must(a.Alloc(l)), l)
			}
		}
		if src.Grows != 1 {
			t.Errorf("the source grew %d times", src.Grows)
		}
	}},
	{"ReallocAtTheTopGrowsTheSourceInPlace", func(t *testing.T, build alloctest.Factory) {
		r := Over(t, build, &fixture.Growing{Source: fixture.Buffer(64 << 10)})
		off := r.Take(100)
		r.Want(off, r.Resize(off, 50_000), "grown")
		r.Want(off, r.Resize(off, 10), "shrunk")
	}},
	{"SecondFreePanics", func(t *testing.T, build alloctest.Factory) {
		r := New(t, build)
		hole := r.Apart(100)[0]
		last := r.Take(100)
		r.Give(hole, last)
		r.WantPanic("is already free", func() { r.Give(hole) })
		r.WantPanic("is already free", func() { r.Give(last) })
		r.WantPanic("is already free", func() { r.Resize(hole, 50) })
		r.WantPanic("is already free", func() { r.Resize(hole, 200) })
		r.WantPanic("does not belong", func() { r.Give(60_000) })
	}},
}

// mergeCase frees the middle one of three blocks after some of its neighbours.
// The hole must then start at block first, and span count blocks and no more.
func mergeCase(name string, first, count int, neighbours ...int) testCase {
	return testCase{name, func(t *testing.T, build alloctest.Factory) {
		r := New(t, build)
		blocks := []int{r.Take(100), r.Take(100), r.Take(100), r.Take(100)}
		for _, i := range append(neighbours, 1) {
			r.Give(blocks[i])
		}
		size := uintptr(100 + (count-1)*(blocks[1]-blocks[0]))
		if off := r.Take(size + 16); off < blocks[3] {
			t.Errorf("a block too large for the hole is at offset %d", off)
		}
		r.Want(blocks[first], r.Take(size), "a block as large as the hole")
	}}
}

var mergeCases = []testCase{
	mergeCase("FreeBetweenUsedBlocksMergesNothing", 1, 1),
	mergeCase("FreeMergesWithTheBlockBefore", 0, 2, 0),
	mergeCase("FreeMergesWithTheBlockAfter", 1, 2, 2),
	mergeCase("FreeMergesBothNeighbours", 0, 3, 0, 2),
	{"SecondFreeOfAMergedBlockPanics", func(t *testing.T, build alloctest.Factory) {
		r := New(t, build)
		a, b, _ := r.Take(100), r.Take(100), r.Take(100)
		r.Give(a, b)
		r.WantPanic("is already free", func() { r.Give(b) })
	}},
	{"AllocSplitsAHole", func(t *testing.T, build alloctest.Factory) {
		r := New(t, build)
		hole := r.Apart(1000)[0]
		r.Give(hole)
		r.Want(hole, r.Take(100), "the first piece")
		if off := r.Take(800); off > hole+200 {
			t.Errorf("the second piece is at offset %d", off)
		}
	}},
}

var resizeCases = []testCase{
	{"ReallocShrinksInPlaceAndFreesTheTail", func(t *testing.T, build alloctest.Factory) {
		r := New(t, build)
		off := r.Apart(1000)[0]
		r.Want(off, r.Resize(off, 100), "shrunk")
		if tail := r.Take(800); tail > off+200 {
			t.Errorf("a block that fits the tail is at offset %d", tail)
		}
	}},
	{"ReallocGrowsIntoFreeBlocksAndThenMoves", func(t *testing.T, build alloctest.Factory) {
		r := New(t, build)
		a, b, c, d := r.Take(100), r.Take(100), r.Take(100), r.Take(100)
		r.Give(b, c)
		r.Want(a, r.Resize(a, 250), "grown over a part")
		r.Want(a, r.Resize(a, uintptr(100+c-a)), "grown over the rest")
		if off := r.Resize(a, 400); off < d {
			t.Errorf("a block grew over a used one, at offset %d", off)
		}
	}},
}
