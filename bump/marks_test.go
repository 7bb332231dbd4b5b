package bump_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bump"
	"github.com/heapwright/heapwright/bump/stack"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/internal/fixture"
)

// Marks mean the same in a bump heap and in a stack, so these tests run on both.

type marker[M any] interface {
	alloc.Allocator
	Mark() M
	Release(M)
	Reset()
	Check() error
}

func TestMarks(t *testing.T) {
	exact := func(size uintptr) uintptr { return size }
	withHeader := func(size uintptr) uintptr {
		const word = unsafe.Sizeof(size)
		return 2*word + alloc.AlignUp(size, word)
	}
	testMarks(t, "bump", exact, func(src alloc.Source) marker[bump.Mark] { return fixture.Must(bump.New(src)) })
	testMarks(t, "plain", exact, func(src alloc.Source) marker[bump.Mark] {
		return fixture.Must(bump.New(src, bump.WithoutRollback()))
	})
	testMarks(t, "stack", withHeader, func(src alloc.Source) marker[stack.Mark] { return fixture.Must(stack.New(src)) })
	testMarks(t, "back stack", withHeader, func(src alloc.Source) marker[stack.Mark] {
		_, back, err := stack.NewDouble(src)
		return fixture.Must(back, err)
	})
}

func testMarks[M any](t *testing.T, name string, cost func(uintptr) uintptr, build func(alloc.Source) marker[M]) {
	run := func(behaviour string, test func(*testing.T, marker[M])) {
		t.Run(name+"/"+behaviour, func(t *testing.T) { test(t, build(fixture.Buffer(256<<10))) })
	}
	run("ReleaseRestoresTheCursor", func(t *testing.T, a marker[M]) {
		fixture.Must(a.Alloc(word))
		m := a.Mark()
		first := fixture.Blocks(a, word, 3)
		a.Release(m)
		assert.Contains(t, fixture.Panic(func() { a.Free(first[0], word) }), "is already free")
		assert.Equal(t, first, fixture.Blocks(a, word, 3))
	})
	run("AStaleMarkPanicsAndHarmsNothing", func(t *testing.T, a marker[M]) {
		beforeReset := a.Mark()
		a.Reset()
		outer, inner := a.Mark(), a.Mark()
		a.Release(outer)
		a.Mark()
		fixture.Must(a.Alloc(word))
		for _, m := range []M{beforeReset, outer, inner} {
			assert.Contains(t, fixture.Panic(func() { a.Release(m) }), "the mark is already released")
		}
		for _, m := range []M{*new(M), build(fixture.Buffer(8)).Mark()} {
			assert.Contains(t, fixture.Panic(func() { a.Release(m) }), "the mark does not belong")
		}
		assert.Equal(t, 1, a.Stats().Blocks)
	})
	run("NoGoAllocation", func(t *testing.T, a marker[M]) {
		assert.Zero(t, testing.AllocsPerRun(1, func() {
			for range 1000 {
				m := a.Mark()
				fixture.Must(a.Alloc(word))
				a.Release(m)
				fixture.Must(a.Alloc(word))
			}
		}))
	})
	run("StatsStayExact", func(t *testing.T, a marker[M]) { playMarks(t, a, cost) })
}

// playMarks mixes marks with frees and resizes on both sides of them.
func playMarks[M any](t *testing.T, a marker[M], cost func(uintptr) uintptr) {
	type block struct {
		p unsafe.Pointer
		alloc.Layout
		depth int // the marks that are older
		fill  byte
	}
	var (
		r     = rand.New(rand.NewPCG(1, 2))
		live  []block
		marks []M
	)
	for step := range 10_000 {
		size, pick := 1+r.UintN(40), r.IntN(max(len(live), 1))
		switch op := r.IntN(10); {
		case op < 3:
			l := alloc.Layout{Size: uintptr(size), Align: 1 << r.IntN(6)}
			live = append(live, block{fixture.Must(a.Alloc(l)), l, len(marks), byte(step)})
			pick = len(live) - 1
		case op < 6 && len(live) > 0:
			a.Free(live[pick].p, live[pick].Layout)
			live, pick = slices.Delete(live, pick, pick+1), -1
		case op < 8 && len(live) > 0:
			b := &live[pick]
			if p := fixture.Must(a.Realloc(b.p, b.Layout, uintptr(size))); p != b.p {
				b.p, b.depth = p, len(marks)
			}
			b.Size = uintptr(size)
		case op == 8 && len(marks) > 0:
			depth := r.IntN(len(marks))
			a.Release(marks[depth])
			marks, pick = marks[:depth], -1
			live = slices.DeleteFunc(live, func(b block) bool { return b.depth > depth })
		default:
			marks, pick = append(marks, a.Mark()), -1
		}
		want := alloc.Stats{Blocks: len(live), Footprint: a.Stats().Footprint}
		for i, b := range live {
			pattern := slices.Repeat([]byte{b.fill}, int(b.Size))
			if i == pick {
				copy(contract.Bytes(b.p, b.Size), pattern)
			}
			if !slices.Equal(pattern, contract.Bytes(b.p, b.Size)) {
				t.Fatalf("step %d overwrote a live block", step)
			}
			want.InUse += cost(b.Size)
		}
		require.Equal(t, want, a.Stats(), "step %d", step)
		require.NoError(t, a.Check(), "step %d", step)
	}
}
