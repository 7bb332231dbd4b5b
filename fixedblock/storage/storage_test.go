package storage_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/fixedblock/storage"
	"github.com/heapwright/heapwright/internal/fixture"
)

func with(opts ...storage.Option) alloctest.Factory {
	return func(src alloc.Source) (alloc.Allocator, error) { return storage.New(src, opts...) }
}

func TestContract(t *testing.T) { alloctest.Run(t, with(), alloctest.NeverMerges()) }
func TestContractWithSmallChunks(t *testing.T) {
	alloctest.Run(t, with(storage.WithChunkSize(100)), alloctest.NeverMerges())
}

func FuzzHeap(f *testing.F) { alloctest.Fuzz(f, with(), alloctest.NeverMerges()) }
func FuzzSmallChunks(f *testing.F) {
	alloctest.Fuzz(f, with(storage.WithChunkSize(100)), alloctest.NeverMerges())
}

var small = fixture.Size(16)

func newHeap() *storage.Heap { return fixture.Must(storage.New(fixture.Buffer(64 << 10))) }

func TestNewRefusesBadArguments(t *testing.T) {
	_, err := storage.New(nil)
	assert.EqualError(t, err, "storage: the source is nil")
	_, err = storage.New(fixture.Buffer(8), storage.WithChunkSize(0))
	assert.EqualError(t, err, "storage: the chunk size is 0")
}

func TestEachClassCutsItsOwnChunk(t *testing.T) {
	src := fixture.Buffer(64 << 10)
	h := fixture.Must(storage.New(src))
	var got []int
	for _, size := range []uintptr{9, 33, 16, 64, 5000} {
		got = append(got, fixture.Offset(src, fixture.Must(h.Alloc(fixture.Size(size)))))
	}
	assert.Equal(t, []int{0, 4096, 16, 4160, 8192}, got)
	assert.Equal(t, alloc.Stats{Blocks: 5, InUse: 2*16 + 2*64 + 8192, Footprint: 16 << 10}, h.Stats())
}

func TestTheLastChunkTakesWhatIsLeft(t *testing.T) {
	h := fixture.Must(storage.New(fixture.Buffer(4096 + 50)))
	assert.Len(t, fixture.Blocks(h, small, -1), 256+3)
}

func TestTheBlockFreedLastIsReusedFirst(t *testing.T) {
	h := newHeap()
	b := fixture.Blocks(h, small, 3)
	fixture.Free(h, small, b[2], b[1], b[0])
	assert.Equal(t, b, fixture.Blocks(h, small, 3))
}

func TestFreeBlocksNeitherMergeNorSplit(t *testing.T) {
	for _, other := range []uintptr{32, 8} {
		h := newHeap()
		fixture.Free(h, small, fixture.Blocks(h, small, -1)...)
		_, err := h.Alloc(fixture.Size(other))
		assert.ErrorIs(t, err, alloc.ErrOutOfMemory)
	}
}

func TestReallocStaysInPlaceWithinAClass(t *testing.T) {
	h := newHeap()
	p := fixture.Must(h.Alloc(fixture.Size(33)))
	assert.Equal(t, p, fixture.Must(h.Realloc(p, fixture.Size(33), 64)))
	assert.NotEqual(t, p, fixture.Must(h.Realloc(p, fixture.Size(64), 65)))
}

func TestMisusePanics(t *testing.T) {
	h := newHeap()
	b := fixture.Blocks(h, small, 2)
	assert.Contains(t, fixture.Panic(func() { h.Free(b[0], fixture.Size(100)) }), "not allocated with this layout")
	h.Free(b[0], small)
	assert.Contains(t, fixture.Panic(func() { h.Free(b[0], small) }), "is already free")
	assert.NoError(t, h.Check())
}

func TestCheckSeesDamage(t *testing.T) {
	h := newHeap()
	b := fixture.Blocks(h, small, 3)
	fixture.Free(h, small, b[0], b[1], b[0])
	assert.ErrorContains(t, h.Check(), "does not hold")
	fixture.Scribble(b[0], 8)
	assert.ErrorContains(t, h.Check(), "corrupt link")
}
