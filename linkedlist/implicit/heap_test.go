package implicit_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/internal/fixture"
	"github.com/heapwright/heapwright/internal/mergetest"
	"github.com/heapwright/heapwright/linkedlist/implicit"
)

func TestSplitsAndMerges(t *testing.T) {
	t.Run("FirstFit", func(t *testing.T) { mergetest.RunList(t, firstFit) })
	t.Run("NextFit", func(t *testing.T) { mergetest.RunList(t, nextFit) })
	t.Run("BestFit", func(t *testing.T) { mergetest.RunList(t, bestFit) })
	t.Run("Deferred", func(t *testing.T) { mergetest.RunList(t, deferredNextFit) })
}

func TestNewRefusesBadArguments(t *testing.T) {
	src := fixture.Buffer(64)
	mergetest.WantRefusal(t, firstFit, nil, "implicit: the source is nil")
	mergetest.WantRefusal(t, factory(nil), src, "implicit: an option is nil")
	mergetest.WantRefusal(t, factory(implicit.WithFit(3)), src, "implicit: unknown fit 3")
}

func TestEachFitPicksItsBlock(t *testing.T) {
	for name, c := range map[string]struct {
		build alloctest.Factory
		want  int
	}{"first": {firstFit, 0}, "next": {nextFit, 3}, "best": {bestFit, 1}} {
		r := mergetest.New(t, c.build)
		holes := r.Apart(200, 100, 500, 300)
		r.Give(holes...)
		r.Want(holes[2], r.Take(500), "the only fit")
		r.Want(holes[c.want], r.Take(90), name+" fit")
	}
}

func TestNextFitWrapsAround(t *testing.T) {
	r := mergetest.New(t, nextFit)
	holes := r.Apart(100, 500)
	r.Give(holes...)
	assert.Equal(t, []int{holes[1], holes[0]}, []int{r.Take(500), r.Take(100)})
}

func TestWithoutSplittingWastesTheRestOfABlock(t *testing.T) {
	r := mergetest.New(t, unsplit)
	hole := r.Apart(1004)[0]
	r.Give(hole)
	assert.Equal(t, hole, r.Take(1))
	assert.Equal(t, hole, r.Resize(hole, 500), "the waste is room to grow in")
	assert.Equal(t, alloc.Stats{Blocks: 2, InUse: 2 * 1008, Footprint: 8 + 2*1008}, r.Stats())
}

func TestDeferredMergingWaitsForASearchToFail(t *testing.T) {
	r := mergetest.New(t, deferred)
	a, b, c, _ := r.Take(100), r.Take(100), r.Take(150), r.Take(100)
	r.Give(a, b, c)
	assert.Equal(t, c, r.Take(150), "a and b together would fit, and come first")
	assert.Equal(t, a, r.Take(150))
}

func TestCheckSeesAnOverrun(t *testing.T) {
	r := mergetest.New(t, firstFit)
	a, _ := r.Take(100), r.Take(100)
	mergetest.WantDamage(r, a+100, uint32(1<<20), "has an impossible size")
}

// The rig's Check fails if the next search would start inside a block.
func TestNextFitResumesAtABlockAfterSliversMerge(t *testing.T) {
	for _, build := range []alloctest.Factory{nextFit, deferredNextFit} {
		r := mergetest.New(t, build)
		first, hole := r.Take(28), r.Apart(100)[0]
		r.Give(hole)
		r.Want(hole+8, r.TakeAligned(20, 16), "the search ends at 8 bytes of padding")
		r.Want(first, r.Resize(first, 20), "8 more bytes join them from below")
	}
}
