package linkedlist_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/fixture"
	"github.com/heapwright/heapwright/internal/mergetest"
	"github.com/heapwright/heapwright/linkedlist"
)

const word = int(unsafe.Sizeof(uintptr(0)))

func TestSplitsAndMerges(t *testing.T) { mergetest.RunList(t, merging) }

func TestNewRefusesBadArguments(t *testing.T) {
	mergetest.WantRefusal(t, merging, nil, "linkedlist: the source is nil")
	mergetest.WantRefusal(t, factory(nil), fixture.Buffer(64), "linkedlist: an option is nil")
}

func TestBlocksHaveNoHeaderAndRoundToANode(t *testing.T) {
	r := mergetest.New(t, merging)
	assert.Equal(t, []int{0, 32, 32 + 2*word}, []int{r.Take(32), r.Take(1), r.Take(48)})
	used := uintptr(80 + 2*word)
	assert.Equal(t, alloc.Stats{Blocks: 3, InUse: used, Footprint: used}, r.Stats())
}

// The model is a map of used grains, so it has none of the heap's shortcuts.
func TestAllocAlwaysPicksTheLowestAddressThatFits(t *testing.T) {
	const grain = 2 * word
	r := mergetest.New(t, merging)
	rng := rand.New(rand.NewPCG(1, 2))
	used := make([]bool, 64<<10/grain)
	grains := func(off, size int) []bool { return used[off/grain : (off+size+grain-1)/grain] }
	mark := func(off, size int, v bool) {
		for i := range grains(off, size) {
			used[off/grain+i] = v
		}
	}
	var live [60]struct{ off, size, align int }
	for range 10_000 {
		b, size := &live[rng.IntN(len(live))], 1+rng.IntN(16<<rng.IntN(6))
		switch {
		case b.size == 0:
			b.off, b.align = 0, grain<<rng.IntN(4)
			for slices.Contains(grains(b.off, size), true) {
				b.off += b.align
			}
			require.Equal(t, b.off, r.TakeAligned(uintptr(size), uintptr(b.align)))
		case rng.IntN(3) == 0:
			mark(b.off, b.size, false)
			fits, off := !slices.Contains(grains(b.off, size), true), r.Resize(b.off, uintptr(size))
			require.Equal(t, fits, off == b.off, "in place exactly when there is room")
			b.off = off
		default:
			mark(b.off, b.size, false)
			r.Give(b.off)
			b.off, size = 0, 0
		}
		b.size = size
		mark(b.off, b.size, true)
	}
}

func TestPlainListReusesTheLastFreedFirst(t *testing.T) {
	r := mergetest.New(t, plain)
	b := r.Apart(64, 64, 64)
	r.Give(b[1], b[0], b[2])
	assert.Equal(t, []int{b[2], b[0], b[1]}, []int{r.Take(64), r.Take(64), r.Take(64)})
}

func TestPlainListFindsAHoleFreedAfterAFailedSearch(t *testing.T) {
	r := mergetest.New(t, plain)
	b := r.Apart(16, 512)
	r.Give(b[0])
	r.Take(256)
	r.Give(b[1])
	assert.Equal(t, b[1], r.Take(256))
}

func TestPlainListRefusesALargeBlockOnAnEmptyHeap(t *testing.T) {
	h := fixture.Must(linkedlist.New(fixture.Buffer(4096), linkedlist.WithoutMerging()))
	fixture.Free(h, fixture.Size(64), fixture.Blocks(h, fixture.Size(64), -1)...)
	require.Zero(t, h.Stats().InUse)
	_, err := h.Alloc(fixture.Size(65))
	assert.ErrorIs(t, err, alloc.ErrOutOfMemory)
}

func TestFreeWithAnImpossibleSizePanics(t *testing.T) {
	r := mergetest.New(t, merging)
	p := r.At(r.Take(64))
	for _, size := range []uintptr{0, 128, ^uintptr(0)} {
		r.WantPanic("not allocated with this layout", func() { r.Free(p, fixture.Size(size)) })
	}
}

func TestCheckSeesAWriteToAFreedBlock(t *testing.T) {
	r := mergetest.New(t, merging)
	b := r.Apart(64, 64)
	r.Give(b...)
	mergetest.WantDamage(r, b[0], uintptr(7), "cannot have 7 bytes")
	mergetest.WantDamage(r, b[0], uintptr(48), "16 free bytes are in no hole")
	mergetest.WantDamage(r, b[0]+word, uintptr(1<<20), "where no hole can be")
	mergetest.WantDamage(r, b[0]+word, uintptr(b[0]), "out of order")
}
