package bump_test

import (
	"errors"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/bump"
	"github.com/heapwright/heapwright/internal/fixture"
)

func with(opts ...bump.Option) alloctest.Factory {
	return func(src alloc.Source) (alloc.Allocator, error) { return bump.New(src, opts...) }
}

// bothEnds sends the blocks of odd size to the back.
type bothEnds struct{ *bump.Heap }

func (h bothEnds) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	if l.Size%2 == 1 && l.Size < 512 {
		return h.AllocBack(l)
	}
	return h.Heap.Alloc(l)
}

func withBothEnds(src alloc.Source) (alloc.Allocator, error) {
	h, err := bump.New(fixture.Plain(src))
	return bothEnds{h}, err
}

func TestContract(t *testing.T)           { alloctest.Run(t, with()) }
func TestContractAtBothEnds(t *testing.T) { alloctest.Run(t, withBothEnds) }
func TestContractWithoutRollback(t *testing.T) {
	alloctest.Run(t, with(bump.WithoutRollback()), alloctest.NoReuse())
}

func FuzzHeap(f *testing.F)     { alloctest.Fuzz(f, with()) }
func FuzzBothEnds(f *testing.F) { alloctest.Fuzz(f, withBothEnds) }
func FuzzWithoutRollback(f *testing.F) {
	alloctest.Fuzz(f, with(bump.WithoutRollback()), alloctest.NoReuse())
}

var word = fixture.Size(8)

func newHeap(opts ...bump.Option) (*bump.Heap, alloc.Source) {
	src := fixture.Buffer(1024)
	return fixture.Must(bump.New(src, opts...)), src
}

func TestNewRefusesNil(t *testing.T) {
	_, err := bump.New(nil)
	assert.EqualError(t, err, "bump: the source is nil")
	_, err = bump.New(fixture.Buffer(8), nil)
	assert.EqualError(t, err, "bump: an option is nil")
}

func TestOnlyPaddingLiesBetweenBlocks(t *testing.T) {
	h, src := newHeap()
	var got []int
	for _, l := range []alloc.Layout{{Size: 3, Align: 1}, {Size: 2, Align: 1}, {Size: 1}, {Size: 1, Align: 64}} {
		got = append(got, fixture.Offset(src, fixture.Must(h.Alloc(l))))
	}
	assert.Equal(t, []int{0, 3, 8, 64}, got)
	assert.Equal(t, alloc.Stats{Blocks: 4, InUse: 7, Footprint: 65}, h.Stats())
}

func TestOnlyTheNewestBlockRollsBack(t *testing.T) {
	h, src := newHeap()
	b := fixture.Blocks(h, word, 3)
	fixture.Free(h, word, b[1], b[2])
	assert.Equal(t, 16, fixture.Offset(src, fixture.Must(h.Alloc(word))))
}

func TestThePlainDesignStartsOverOnlyWhenEmpty(t *testing.T) {
	h, src := newHeap(bump.WithoutRollback())
	b := fixture.Blocks(h, word, 2)
	h.Free(b[1], word)
	third := fixture.Must(h.Alloc(word))
	assert.Equal(t, 16, fixture.Offset(src, third))
	fixture.Free(h, word, b[0], third)
	assert.Equal(t, b[0], fixture.Must(h.Alloc(word)))
}

func TestTheNewestBlockResizesInPlace(t *testing.T) {
	h, src := newHeap()
	b := fixture.Blocks(h, word, 2)
	assert.Equal(t, b[1], fixture.Must(h.Realloc(b[1], word, 1016)))
	assert.Equal(t, b[1], fixture.Must(h.Realloc(b[1], fixture.Size(1016), 16)))
	assert.Equal(t, 24, fixture.Offset(src, fixture.Must(h.Realloc(b[0], word, 9))), "an older block moves")
	assert.Equal(t, alloc.Stats{Blocks: 2, InUse: 25, Footprint: 1024}, h.Stats())
}

func TestABackBlockDoesNotPinTheFront(t *testing.T) {
	h, src := newHeap(bump.WithoutRollback())
	assert.Equal(t, 1016, fixture.Offset(src, fixture.Must(h.AllocBack(word))))
	for range 1000 {
		h.Free(fixture.Must(h.Alloc(word)), word)
	}
	assert.Equal(t, alloc.Stats{Blocks: 1, InUse: 8, Footprint: 16}, h.Stats())
}

func TestTheCursorsMeetExactly(t *testing.T) {
	h, _ := newHeap()
	fixture.Must(h.Alloc(fixture.Size(1000)))
	for _, l := range []alloc.Layout{{Size: 25, Align: 1}, {Size: 8, Align: 64}, {Size: ^uintptr(0)}, {Size: 1, Align: ^uintptr(0)/2 + 1}} {
		_, err := h.AllocBack(l)
		assert.ErrorIs(t, err, alloc.ErrOutOfMemory, "%+v", l)
	}
	_, err := h.AllocBack(alloc.Layout{Size: 1, Align: 3})
	assert.ErrorIs(t, err, alloc.ErrInvalidLayout)
	fixture.Must(h.AllocBack(fixture.Size(24)))
	_, err = h.Alloc(alloc.Layout{Size: 1, Align: 1})
	assert.ErrorIs(t, err, alloc.ErrOutOfMemory)
	assert.Equal(t, alloc.Stats{Blocks: 2, InUse: 1024, Footprint: 1024}, h.Stats())
}

func TestTheBackRollsBackAndKeepsAResizedBlock(t *testing.T) {
	h, src := newHeap()
	first, second := fixture.Must(h.AllocBack(word)), fixture.Must(h.AllocBack(word))
	h.Free(second, word)
	*(*byte)(first) = 7
	moved := fixture.Must(h.Realloc(first, word, 16))
	assert.Equal(t, 1000, fixture.Offset(src, moved))
	assert.EqualValues(t, 7, *(*byte)(moved))
}

func TestTheBackGrowsAPlainSourceWholeButOnlyOnDemand(t *testing.T) {
	src := &fixture.Growing{Source: fixture.Buffer(1 << 20)}
	h := fixture.Must(bump.New(src))
	fixture.Must(h.Alloc(word))
	require.Less(t, src.Len(), uintptr(64<<10))

	src.Err = errors.New("refused")
	_, err := h.AllocBack(word)
	require.ErrorIs(t, err, src.Err)
	src.Err = nil
	fixture.Must(h.AllocBack(word))
	assert.Equal(t, src.Cap(), src.Len())
}

func TestResetFreesBothEndsAndKeepsCapacity(t *testing.T) {
	src := &fixture.Growing{Source: fixture.Buffer(1 << 20)}
	h := fixture.Must(bump.New(src))
	first := fixture.Blocks(h, fixture.Size(1000), 100)
	back, grows := fixture.Must(h.AllocBack(word)), src.Grows
	h.Reset()
	assert.Equal(t, alloc.Stats{Footprint: 100_008}, h.Stats())
	assert.Equal(t, first, fixture.Blocks(h, fixture.Size(1000), 100))
	assert.Equal(t, back, fixture.Must(h.AllocBack(word)))
	assert.Equal(t, grows, src.Grows)
}

func TestReleaseLeavesTheBackAlone(t *testing.T) {
	h, _ := newHeap()
	m := h.Mark()
	fixture.Must(h.Alloc(word))
	fixture.Must(h.AllocBack(fixture.Size(16)))
	h.Release(m)
	assert.Equal(t, alloc.Stats{Blocks: 1, InUse: 16, Footprint: 24}, h.Stats())
}

func TestMisusePanics(t *testing.T) {
	h, _ := newHeap()
	p := fixture.Must(h.Alloc(word))
	assert.Contains(t, fixture.Panic(func() { h.Free(p, fixture.Size(9)) }), "was not allocated with this layout")
	back := fixture.Must(h.AllocBack(word))
	h.Reset()
	assert.Contains(t, fixture.Panic(func() { h.Free(p, word) }), "is already free")
	assert.Contains(t, fixture.Panic(func() { h.Free(back, word) }), "is already free")
	assert.NoError(t, h.Check())
}

func TestCheckSeesAFreeWithTheWrongSize(t *testing.T) {
	h, _ := newHeap()
	h.Free(fixture.Must(h.Alloc(word)), fixture.Size(4))
	assert.ErrorContains(t, h.Check(), "bump: 0 blocks of 4 bytes")
}
