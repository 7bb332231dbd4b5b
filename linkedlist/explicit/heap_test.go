package explicit_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/internal/fixture"
	"github.com/heapwright/heapwright/internal/mergetest"
	"github.com/heapwright/heapwright/linkedlist/explicit"
)

func TestSplitsAndMerges(t *testing.T) {
	t.Run("FirstFit", func(t *testing.T) { mergetest.RunList(t, firstFit) })
	t.Run("BestFit", func(t *testing.T) { mergetest.RunList(t, bestFit) })
	t.Run("SortedNextFit", func(t *testing.T) { mergetest.RunList(t, sortedNextFit) })
}

func TestNewRefusesBadArguments(t *testing.T) {
	src := fixture.Buffer(64)
	mergetest.WantRefusal(t, firstFit, nil, "explicit: the source is nil")
	mergetest.WantRefusal(t, factory(nil), src, "explicit: an option is nil")
	mergetest.WantRefusal(t, factory(explicit.WithFit(3)), src, "explicit: unknown fit 3")
}

func TestEachFitAndOrderPicksItsBlock(t *testing.T) {
	for name, c := range map[string]struct {
		build alloctest.Factory
		want  int
	}{
		"first": {firstFit, 4}, "sorted first": {sortedFirstFit, 0},
		"next": {nextFit, 0}, "sorted next": {sortedNextFit, 3},
		"best": {bestFit, 1}, "sorted best": {sortedBestFit, 1},
	} {
		r := mergetest.New(t, c.build)
		holes := r.Apart(200, 100, 500, 300, 400)
		r.Give(holes[1], holes[0], holes[2], holes[3], holes[4])
		r.Want(holes[2], r.Take(500), "the only fit")
		r.Want(holes[c.want], r.Take(90), name+" fit")
	}
}

func TestReuseIsLastInFirstOutOrByAddress(t *testing.T) {
	reuse := func(build alloctest.Factory) []int {
		r := mergetest.New(t, build)
		b := r.Apart(60, 60, 60)
		r.Give(b[1], b[0], b[2])
		return []int{r.Take(60), r.Take(60), r.Take(60)}
	}
	assert.Equal(t, []int{264, 8, 136}, reuse(firstFit))
	assert.Equal(t, []int{8, 136, 264}, reuse(sortedFirstFit))
}

func TestSortedNextFitGoesOnInTheRestOfABlockAndWrapsAround(t *testing.T) {
	r := mergetest.New(t, sortedNextFit)
	holes := r.Apart(60, 316)
	r.Give(holes...)
	assert.Equal(t, []int{holes[1], holes[1] + 256, holes[0]}, []int{r.Take(252), r.Take(60), r.Take(60)})
}

func TestCheckSeesDamage(t *testing.T) {
	r := mergetest.New(t, sortedFirstFit)
	holes := r.Apart(100, 100)
	r.Give(holes...)
	mergetest.WantDamage(r, holes[0]-4, uint32(0), "has an impossible size")
	mergetest.WantDamage(r, holes[0], uintptr(holes[0]), "does not link back")
	mergetest.WantDamage(r, holes[0], uintptr(0), "1 of 2 free blocks are listed")
}
