package fixedblock_test

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/fixedblock"
	"github.com/heapwright/heapwright/internal/fixture"
	"github.com/heapwright/heapwright/linkedlist"
)

var small = fixture.Size(32)

// newHeap returns a heap of 64 KiB, and its fallback to watch.
func newHeap(opts ...fixedblock.Option) (*fixedblock.Heap, alloc.Allocator) {
	fallback := fixture.Must(linkedlist.New(fixture.Buffer(64 << 10)))
	return fixture.Must(fixedblock.New(nil, append(opts, fixedblock.WithFallback(fallback))...)), fallback
}

func TestNewRefusesBadArguments(t *testing.T) {
	for want, opts := range map[string]options{
		"an option is nil":         {nil},
		"there are no classes":     {fixedblock.WithClasses()},
		"0 bytes aligned to 8":     {fixedblock.WithClasses(alloc.Layout{})},
		"8 bytes aligned to 3":     {fixedblock.WithClasses(alloc.Layout{Size: 8, Align: 3})},
		"no class can have":        {fixedblock.WithClasses(fixture.Size(^uintptr(0)))},
		"the fallback is nil":      {fixedblock.WithFallback(nil)},
		"the chunk size is 0":      {fixedblock.WithChunkSize(0)},
		"maximum list length is 0": {fixedblock.WithMaxListLength(0)},
		"prefilled with -1 blocks": {fixedblock.WithPrefill(-1)},
		"prefilled with 3 blocks":  {fixedblock.WithPrefill(3), fixedblock.WithMaxListLength(2)},
		"prefill: linkedlist":      {fixedblock.WithPrefill(1000)},
	} {
		_, err := fixedblock.New(fixture.Buffer(4096), opts...)
		assert.ErrorContains(t, err, want)
	}
	_, err := fixedblock.New(nil)
	assert.ErrorContains(t, err, "the source is nil")
}

func TestARequestGoesToTheSmallestClassThatSuitsIt(t *testing.T) {
	defaults, _ := newHeap()
	odd, _ := newHeap(oddClasses)
	for _, c := range []struct {
		h                 *fixedblock.Heap
		size, align, want uintptr
	}{
		{defaults, 1, 1, 8}, {defaults, 9, 0, 16}, {defaults, 1, 256, 256}, {defaults, 2048, 0, 2048},
		{defaults, 2049, 0, 2049}, {defaults, 1, 4096, 1},
		{odd, 8, 0, 8}, {odd, 17, 0, 24}, {odd, 17, 16, 48}, {odd, 17, 32, 192}, {odd, 4500, 0, 5000},
	} {
		l := alloc.Layout{Size: c.size, Align: c.align}
		p := fixture.Must(c.h.Alloc(l))
		assert.Equal(t, c.want, c.h.Stats().InUse, "%+v", l)
		c.h.Free(p, l)
	}
}

func TestAListRefillsInBatchesAndReusesTheNewestFirst(t *testing.T) {
	h, fallback := newHeap()
	b := fixture.Blocks(h, small, 128)
	assert.Equal(t, alloc.Stats{Blocks: 1, InUse: 4096, Footprint: 4096}, fallback.Stats())
	h.Free(b[5], small)
	h.Free(b[9], small)
	assert.Equal(t, b[9], fixture.Must(h.Alloc(small)))
	fixture.Blocks(h, small, 2)
	assert.Equal(t, 2, fallback.Stats().Blocks)
}

func TestALargeClassStartsOverInOrderOnceItIsEmpty(t *testing.T) {
	h, fallback := newHeap()
	first := fixture.Blocks(h, small, 10*128)
	for seed := range uint64(2) {
		shuffled := slices.Clone(first)
		rand.New(rand.NewPCG(seed, 0)).Shuffle(len(first), reflect.Swapper(shuffled))
		fixture.Free(h, small, shuffled...)
		assert.Equal(t, alloc.Stats{Footprint: 10 * 4096}, h.Stats())
		assert.Contains(t, fixture.Panic(func() { h.Free(first[0], small) }), "is already free")
		require.Equal(t, first, fixture.Blocks(h, small, len(first)))
	}
	fixture.Free(h, small, first...)
	fixture.Must(h.Alloc(small))
	h.Trim()
	assert.Equal(t, 1, fallback.Stats().Blocks, "chunks that wait to be cut go back too")
	assert.NoError(t, h.Check())
}

func TestAHeapTooSmallForABatchStillServesBlocks(t *testing.T) {
	h := fixture.Must(fixedblock.New(fixture.Buffer(96)))
	assert.Len(t, fixture.Blocks(h, small, -1), 3)
}

func TestListedBlocksGoBackBeforeMemoryRunsOut(t *testing.T) {
	h, _ := newHeap()
	b := fixture.Blocks(h, small, -1)
	fixture.Free(h, small, b[1:]...)
	rest := fixture.Size(60 << 10)
	_, err := h.Alloc(fixture.Size(rest.Size + 1))
	require.ErrorIs(t, err, alloc.ErrOutOfMemory, "one live block pins its chunk")

	large := fixture.Must(h.Alloc(fixture.Size(4096)))
	fixture.Free(h, small, fixture.Blocks(h, small, -1)...)
	assert.Equal(t, large, fixture.Must(h.Realloc(large, fixture.Size(4096), rest.Size)))
	assert.NoError(t, h.Check())
}

func TestPrefilledListsNeedNoRefill(t *testing.T) {
	h, fallback := newHeap(fixedblock.WithPrefill(5))
	before := fallback.Stats()
	for size := uintptr(8); size <= 2048; size *= 2 {
		fixture.Blocks(h, fixture.Size(size), 5)
	}
	assert.Equal(t, before, fallback.Stats())
}

func TestAFailedPrefillKeepsNothing(t *testing.T) {
	_, fallback := newHeap()
	_, err := fixedblock.New(nil, fixedblock.WithFallback(fallback), fixedblock.WithPrefill(100))
	assert.ErrorIs(t, err, alloc.ErrOutOfMemory)
	assert.Zero(t, fallback.Stats().Blocks)
}

func TestAFullListGivesBlocksStraightBack(t *testing.T) {
	h, fallback := newHeap(fixedblock.WithMaxListLength(4))
	fixture.Free(h, small, fixture.Blocks(h, small, 100)...)
	assert.Equal(t, 4, fallback.Stats().Blocks)
	assert.Equal(t, alloc.Stats{Footprint: 4 * 32}, h.Stats())
}

func TestSplittingUsesALargerClassesBlock(t *testing.T) {
	for _, limit := range []options{nil, {fixedblock.WithMaxListLength(1)}} {
		h, fallback := newHeap(append(limit, fixedblock.WithSplitting())...)
		larger := fixture.Must(h.Alloc(fixture.Size(128)))
		h.Free(larger, fixture.Size(128))
		pieces := fixture.Blocks(h, small, 4)
		assert.Equal(t, larger, pieces[0])
		fixture.Free(h, small, pieces...)
		assert.Equal(t, 1, fallback.Stats().Blocks)
		h.Trim()
		assert.Zero(t, fallback.Stats().InUse)
	}
}

func TestAClassThatLentBlocksToASplitNeverCutsThemAgain(t *testing.T) {
	h, _ := newHeap(fixedblock.WithSplitting())
	middle, large := fixture.Size(64), fixture.Size(128)
	b := fixture.Blocks(h, middle, 8*64)
	h.Free(fixture.Must(h.Alloc(large)), large)
	// The class loses two blocks and gains two, so its count alone looks whole.
	fixture.Free(h, middle, b[0], b[1])
	pieces := fixture.Blocks(h, small, 4)
	fixture.Free(h, middle, append(b[2:], fixture.Blocks(h, middle, 2)...)...)
	assert.False(t, slices.Contains(fixture.Blocks(h, middle, len(b)), pieces[0]))
}

func TestReallocStaysInPlaceWithinAClass(t *testing.T) {
	h, _ := newHeap()
	p := fixture.Must(h.Alloc(fixture.Size(33)))
	assert.Equal(t, p, fixture.Must(h.Realloc(p, fixture.Size(33), 64)))
}

func TestEachAllocationOfTheFallbackMayFail(t *testing.T) {
	for name, opts := range optionSets {
		t.Run(name, func(t *testing.T) {
			_, fallback := newHeap()
			alloctest.FailEach(t, fallback, func(a alloc.Allocator) error {
				h, err := fixedblock.New(nil, append(options{fixedblock.WithFallback(a)}, opts...)...)
				if err != nil {
					return err
				}
				defer h.Trim()
				err = fixture.Churn(h, 8, 24, 100, 1000, 2000, 6000)
				require.NoError(t, h.Check())
				assert.Zero(t, h.Stats().Blocks)
				return err
			})
		})
	}
}

func TestFreeingTwiceInARowPanics(t *testing.T) {
	h, _ := newHeap()
	p := fixture.Must(h.Alloc(small))
	h.Free(p, small)
	assert.Contains(t, fixture.Panic(func() { h.Free(p, small) }), "is already free")
	assert.NoError(t, h.Check())
}

func TestCheckSeesDamage(t *testing.T) {
	h := fixture.Must(fixedblock.New(fixture.Buffer(64 << 10)))
	large := fixture.Blocks(h, fixture.Size(4096), 2)
	b := fixture.Blocks(h, small, 3)
	h.Free(large[0], fixture.Size(4096))
	fixture.Scribble(large[0], 16)
	assert.ErrorContains(t, h.Check(), "fixedblock: linkedlist:")
	fixture.Free(h, small, b[0], b[1], b[0])
	assert.ErrorContains(t, h.Check(), "does not hold")
	fixture.Scribble(b[0], 8)
	assert.ErrorContains(t, h.Check(), "corrupt link")
}
