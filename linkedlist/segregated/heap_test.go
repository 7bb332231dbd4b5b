package segregated_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/fixture"
	"github.com/heapwright/heapwright/internal/mergetest"
	"github.com/heapwright/heapwright/linkedlist/segregated"
)

func TestSplitsAndMerges(t *testing.T) { mergetest.RunList(t, build) }

func TestNewRefusesBadArguments(t *testing.T) {
	mergetest.WantRefusal(t, build, nil, "segregated: the source is nil")
	_, err := segregated.New(fixture.Buffer(64), nil)
	assert.EqualError(t, err, "segregated: an option is nil")
}

func TestAllocPicksTheSmallestBlockThatFits(t *testing.T) {
	sizes := []uintptr{28, 36, 100, 500, 508, 700, 2044, 2200, 9000}
	rng := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		r := mergetest.New(t, build)
		holes := r.Apart(sizes...)
		for _, i := range rng.Perm(len(holes)) {
			r.Give(holes[i])
		}
		size := max(1, sizes[rng.IntN(len(sizes))]-uintptr(rng.IntN(20)))
		best, _ := slices.BinarySearch(sizes, size)
		require.Equal(t, holes[best], r.TakeAligned(size, 1<<rng.IntN(4)), "%d bytes", size)
	}
}

func TestOnlyTheFirstBlockOfARangeIsTried(t *testing.T) {
	r := mergetest.New(t, build)
	holes := r.Apart(4200, 4100, 24)
	r.Give(holes...)
	assert.Greater(t, r.Take(4200), holes[2], "the block that fits is second in its list")
	assert.Equal(t, []int{holes[1], holes[0]}, []int{r.Take(4100), r.Take(4200)})
}

func TestAnAlignedBlockReusesItsHole(t *testing.T) {
	r := mergetest.New(t, build)
	hole := r.TakeAligned(1000, 256)
	r.Take(1000)
	r.Give(hole)
	assert.Equal(t, hole, r.TakeAligned(1000, 256))
}

func TestASlowlyGrowingStringReusesItsHole(t *testing.T) {
	for _, src := range []alloc.Source{fixture.Buffer(64 << 10), &fixture.Growing{Source: fixture.Buffer(64 << 10)}} {
		r := mergetest.Over(t, build, src)
		hole := r.Apart(20_000)[0]
		assert.LessOrEqual(t, r.Stats().InUse, uintptr(2*(20_008+20_008/512)))
		r.Give(hole)
		assert.Equal(t, hole, r.Take(20_020))
	}
}

func TestFreeOfAPointerIntoABlockPanics(t *testing.T) {
	r := mergetest.New(t, build)
	b := r.Take(100)
	for _, data := range []uint32{0, 1 << 20} {
		*(*uint32)(r.At(b + 12)) = data
		r.WantPanic("has no valid header", func() { r.Free(r.At(b+16), alloc.Layout{Size: 8}) })
	}
}

func TestCheckSeesDamage(t *testing.T) {
	r := mergetest.New(t, build)
	holes := r.Apart(100, 100, 200, 300)
	r.Give(holes...)
	mergetest.WantDamage(r, holes[0]-4, uint32(0), "has an impossible size")
	mergetest.WantDamage(r, holes[1], uintptr(0), "3 of 4 free blocks are listed")
	mergetest.WantDamage(r, holes[0], uintptr(holes[2]), "does not link back")
}
