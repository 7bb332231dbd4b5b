package frozen

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/alloc/checked"
	"github.com/heapwright/heapwright/bump"
)

func TestThawMakesTheBlocksThatItsDocumentationLists(t *testing.T) {
	heap := checked.ForTest(t, newHeap(t, 1<<16)) // it fails the test for a leak or a wrong layout
	g := must(Thaw(heap, opened[graph](t, saved(t, sample(t)))))
	a, b := g.Get()[0].Get(), g.Get()[2].Get()

	grown := must(alloc.Append(heap, g.Get(), alloc.PtrTo(a)))
	*g = alloc.SliceOf(grown)
	a.Small = 9
	again := opened[graph](t, saved(t, g)).Get()
	assert.Equal(t, again[0], again[3])
	assert.EqualValues(t, 9, again[3].Get().Small)

	overlapping := addrOf(&a.Bytes.Get()[0]).bytes(uintptr(len("overlapping")))
	alloc.FreeSlice(heap, overlapping)
	alloc.FreeString(heap, a.Name)
	alloc.Delete(heap, a) // with all of it that b refers to
	alloc.Delete(heap, b)
	alloc.FreeSlice(heap, g.Get())
	alloc.Delete(heap, g)
}

func TestThawLeavesNoBlockWhenMemoryRunsOut(t *testing.T) {
	original, heap := randomGraph(t, 3, 10, 4), newHeap(t, 1<<16)
	for n := 1; ; n++ {
		failing := alloctest.FailNth(heap, n)
		thawed, err := Thaw(failing, original)
		if !failing.Failed() {
			require.NoError(t, err)
			require.Greater(t, n, 10)
			return
		}
		require.ErrorIs(t, err, alloc.ErrOutOfMemory)
		require.Nil(t, thawed)
		require.Zero(t, heap.Stats().Blocks)
	}
}

func TestThawCopiesAResultOutOfAnArena(t *testing.T) {
	arena := must(bump.NewArena(newHeap(t, 1<<20)))
	inArena := must(Thaw(arena, sample(t)))
	kept := must(Thaw(newHeap(t, 4096), inArena))
	arena.Reset()
	staleSlice[byte](arena, 2048)
	assert.Equal(t, modelOf(sample(t)), modelOf(kept))

	_, err := Thaw[graph](arena, nil)
	assert.ErrorContains(t, err, "the root is nil")
}

func TestThawTakesFourWordsOfGoMemoryForEachReference(t *testing.T) {
	const n = 50_000
	list, heap := newList(t, n), newHeap(t, 16*n+64)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	must(Thaw(heap, list))
	runtime.ReadMemStats(&after)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(5*wordSize*n))
}
