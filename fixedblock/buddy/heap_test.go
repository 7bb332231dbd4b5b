package buddy_test

import (
	"math/rand/v2"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/fixedblock/buddy"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/internal/fixture"
	"github.com/heapwright/heapwright/internal/mergetest"
)

const minSize = 2 * unsafe.Sizeof(uintptr(0))

func TestSplitsAndMerges(t *testing.T) { mergetest.Run(t, build) }

func TestNewRefusesBadArguments(t *testing.T) {
	mergetest.WantRefusal(t, build, nil, "buddy: the source is nil")
	_, err := buddy.New(fixture.Buffer(64), nil)
	assert.EqualError(t, err, "buddy: an option is nil")
}

func TestAllocHalvesTheSmallestBlockThatFits(t *testing.T) {
	r := mergetest.New(t, build)
	holes := r.Apart(1024, 256)
	r.Give(holes...)
	got := []int{r.Take(20), r.Take(128), r.Take(64), r.Take(32), r.Take(32)}
	assert.Equal(t, []int{2048, 2048 + 128, 2048 + 64, 2048 + 32, 0}, got)
}

func TestOnlyBuddiesMerge(t *testing.T) {
	r := mergetest.New(t, build)
	a, b, c, d := r.Take(64), r.Take(64), r.Take(64), r.Take(64)
	r.Give(b, c)
	assert.Equal(t, 256, r.Take(128), "b and c are neighbours, but no buddies")
	r.Give(a, d)
	assert.Equal(t, 0, r.Take(256))
}

func TestJustOverAPowerOfTwoWastesHalf(t *testing.T) {
	r := mergetest.New(t, build)
	assert.Len(t, fixture.Blocks(r, fixture.Size(1025), -1), 32)
	assert.Equal(t, alloc.Stats{Blocks: 32, InUse: 64 << 10, Footprint: 64 << 10}, r.Stats())
}

func TestTwoNeighboursOfTheTopOrderAreBothReusable(t *testing.T) {
	r := mergetest.Over(t, build, within(2048, 4096))
	r.Give(r.Take(2048), r.Take(2048))
	low, high := r.Take(2048), r.Take(2048)
	r.Give(high, low)
	assert.Equal(t, []int{0, 2048}, []int{r.Take(2048), r.Take(2048)})
}

// within returns size bytes that start skip bytes past a multiple of 64 KiB.
func within(skip, size uintptr) alloc.Source {
	return alloc.Buffer(contract.Bytes(fixture.Buffer(skip+size).Base(), skip+size)[skip:])
}

func TestAHeapOfAnySizeAndAddressIsWhollyUsable(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 60 {
		skip, size := uintptr(rng.IntN(9000)), 32+uintptr(rng.IntN(32<<rng.IntN(10)))
		r := mergetest.Over(t, build, within(skip, size))
		small := fixture.Size(minSize)
		var largest uintptr
		for largest = 32 << 10; len(fixture.Blocks(r, fixture.Size(largest), -1)) == 0; {
			largest /= 2
		}
		r = mergetest.Over(t, build, within(skip, size))
		blocks := fixture.Blocks(r, small, -1)
		require.Len(t, blocks, int((skip+size)/minSize-(skip+minSize-1)/minSize))
		rng.Shuffle(len(blocks), func(i, j int) { blocks[i], blocks[j] = blocks[j], blocks[i] })
		fixture.Free(r, small, blocks[:len(blocks)/2]...)
		require.NoError(t, r.Check())
		fixture.Free(r, small, blocks[len(blocks)/2:]...)
		r.Take(largest)
	}
}

func TestAlignmentIsFreeUpToAPageAndThatOfTheSource(t *testing.T) {
	for _, c := range []struct{ skip, align, want uintptr }{
		{1, 4096, 4096}, {0, 16 << 10, 16 << 10}, {4096, 16 << 10, 32 << 10},
	} {
		r := mergetest.Over(t, build, within(c.skip, 64<<10))
		off := r.TakeAligned(c.align, c.align)
		assert.Zero(t, uintptr(r.At(off))%c.align)
		assert.Equal(t, c.want, r.Stats().InUse)
		r.Give(r.Resize(off, 1))
	}
}

func TestDataThatImitatesAFreeBlockDoesNotMerge(t *testing.T) {
	r := mergetest.New(t, build)
	pair := r.Apart(64, 64)
	r.Give(pair[1] + 64)
	r.Take(256)
	contract.Copy(r.At(pair[0]+64), r.At(pair[1]+64), 64)
	r.Give(pair[0])
	assert.Equal(t, 512, r.Take(128))
}

func TestReallocStaysInPlaceWhileTheUpperHalvesAreFree(t *testing.T) {
	r := mergetest.New(t, build)
	b := r.Apart(1024)[0]
	assert.Equal(t, b, r.Resize(b, 20))
	assert.Equal(t, b, r.Resize(b, 1000))
	assert.Equal(t, b, r.Resize(b, 200))
	upper := r.Take(512)
	assert.Equal(t, b, r.Resize(b, 512))
	moved := r.Resize(b, 513)
	assert.Equal(t, 2048, moved, "the buddy is used")
	r.Give(moved)
	assert.Equal(t, 2048, r.Resize(upper, 513), "an upper half cannot grow")
}

func TestFreeWithAnImpossibleLayoutPanics(t *testing.T) {
	r := mergetest.New(t, build)
	_, p, _ := r.Take(64), r.At(r.Take(64)), r.Take(512)
	for _, l := range []alloc.Layout{{Size: 128}, {Size: ^uintptr(0)}, {Size: 64, Align: 3}} {
		r.WantPanic("not allocated with this layout", func() { r.Free(p, l) })
	}
}

func TestCheckSeesAWriteToAFreedBlock(t *testing.T) {
	r := mergetest.New(t, build)
	holes := r.Apart(64, 64, 64)
	r.Give(holes...)
	mergetest.WantDamage(r, holes[0], uintptr(1<<20), "where no free block of 64 bytes can be")
	mergetest.WantDamage(r, holes[0], uintptr(holes[0]), "out of place")
	mergetest.WantDamage(r, holes[0], uintptr(holes[1]), "out of place")
	mergetest.WantDamage(r, holes[0], ^uintptr(0), "64 free bytes are in no tree")
}
