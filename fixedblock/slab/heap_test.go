package slab_test

import (
	"errors"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/fixedblock/buddy"
	"github.com/heapwright/heapwright/fixedblock/slab"
	"github.com/heapwright/heapwright/internal/fixture"
	"github.com/heapwright/heapwright/linkedlist"
)

type checker interface {
	alloc.Allocator
	Check() error
}

// stacked is a heap whose Check covers its parent too.
type stacked struct {
	*slab.Heap
	parent checker
}

func (s stacked) Check() error { return errors.Join(s.Heap.Check(), s.parent.Check()) }

// over gives a cache to many small sizes, so that random requests meet one often.
func over[P checker](parent func(alloc.Source) (P, error)) alloctest.Factory {
	layouts := []alloc.Layout{{Size: 24, Align: 64}, {Size: 100}, {Size: 100}, {Size: 1000, Align: 16}, {Size: 1024 + 24}}
	for size := uintptr(1); size <= 40; size += 1 + size/8 {
		layouts = append(layouts, fixture.Size(size))
	}
	return func(src alloc.Source) (alloc.Allocator, error) {
		p, err := parent(src)
		if err != nil {
			return nil, err
		}
		h, err := slab.New(p, layouts...)
		return stacked{h, p}, err
	}
}

var (
	overBuddy = over(func(src alloc.Source) (*buddy.Heap, error) { return buddy.New(src) })
	overList  = over(func(src alloc.Source) (*linkedlist.Heap, error) { return linkedlist.New(src) })
)

func TestContractOverBuddy(t *testing.T)      { alloctest.Run(t, overBuddy) }
func TestContractOverLinkedList(t *testing.T) { alloctest.Run(t, overList) }
func FuzzOverBuddy(f *testing.F)              { alloctest.Fuzz(f, overBuddy) }
func FuzzOverLinkedList(f *testing.F)         { alloctest.Fuzz(f, overList) }

// A slab of 4 KiB has room for twenty objects.
var object = fixture.Size(200)

const slots = 20

func newParent() alloc.Allocator { return fixture.Must(linkedlist.New(fixture.Buffer(64 << 10))) }

func newHeap() (*slab.Heap, alloc.Allocator) {
	parent := newParent()
	return fixture.Must(slab.New(parent, object, fixture.Size(24))), parent
}

func TestNewRefusesBadArguments(t *testing.T) {
	_, err := slab.New(nil, object)
	assert.EqualError(t, err, "slab: the parent is nil")
	for _, l := range []alloc.Layout{{}, {Size: 8, Align: 3}, {Size: ^uintptr(0)}, {Size: 1, Align: 1 << 30}} {
		_, err := slab.New(newParent(), l)
		assert.ErrorIs(t, err, alloc.ErrInvalidLayout, "%+v", l)
	}
	_, err = slab.New(newParent(), alloc.Layout{Size: 64 << 20, Align: 64 << 20})
	assert.NoError(t, err)
}

func TestOnlyExactSizesAreCached(t *testing.T) {
	for l, held := range map[alloc.Layout]uintptr{
		{Size: 200}: 4096, {Size: 200, Align: 1}: 4096, {Size: 199}: 199, {Size: 200, Align: 16}: 200, {Size: 1224}: 1224,
	} {
		h, _ := newHeap()
		fixture.Must(h.Alloc(l))
		assert.Equal(t, alloc.Stats{Blocks: 1, InUse: l.Size, Footprint: held}, h.Stats(), "%+v", l)
	}
}

func TestASlabLosesAtMostAnEighth(t *testing.T) {
	for size := uintptr(8); size <= 4096; size += 8 * (1 + size/64) {
		h := fixture.Must(slab.New(newParent(), fixture.Size(size)))
		fixture.Blocks(h, fixture.Size(size), -1)
		s := h.Stats()
		assert.EqualValues(t, 64<<10, s.Footprint, "size %d", size)
		assert.LessOrEqual(t, s.Footprint-s.InUse, s.Footprint/8, "size %d", size)
	}
}

func TestAPartialSlabComesBeforeANewOne(t *testing.T) {
	h, parent := newHeap()
	b := fixture.Blocks(h, object, 3*slots)
	h.Free(b[7], object)
	assert.Equal(t, b[7], fixture.Must(h.Alloc(object)))
	assert.Equal(t, 3, parent.Stats().Blocks)
	assert.NoError(t, h.Check())
}

func TestEmptySlabsGoBackButTheActiveOneWaitsForTrim(t *testing.T) {
	h, parent := newHeap()
	b := fixture.Blocks(h, object, 3*slots)
	fixture.Free(h, object, b[slots:2*slots]...)
	assert.Equal(t, 2, parent.Stats().Blocks)
	fixture.Free(h, object, append(b[:slots], b[2*slots:]...)...)
	assert.Equal(t, 1, parent.Stats().Blocks)
	h.Trim()
	assert.Zero(t, parent.Stats().Blocks)
	assert.Zero(t, h.Stats())
}

func TestChurnAtTheEdgeOfASlabLeavesTheParentAlone(t *testing.T) {
	parent := alloctest.FailNth(newParent(), 3)
	h := fixture.Must(slab.New(parent, object))
	fixture.Blocks(h, object, slots)
	for range 1000 {
		h.Free(fixture.Must(h.Alloc(object)), object)
	}
	assert.False(t, parent.Failed())
}

func TestOneCachesEmptySlabServesAnotherBeforeMemoryRunsOut(t *testing.T) {
	h, _ := newHeap()
	h.Free(fixture.Must(h.Alloc(fixture.Size(24))), fixture.Size(24))
	assert.Len(t, fixture.Blocks(h, object, -1), 16*slots)
}

func TestEachAllocationOfTheParentMayFail(t *testing.T) {
	alloctest.FailEach(t, newParent(), func(a alloc.Allocator) error {
		h := fixture.Must(slab.New(a, object, fixture.Size(24), fixture.Size(48)))
		defer h.Trim()
		err := fixture.Churn(h, 24, 100, 200, 3000)
		require.NoError(t, h.Check())
		assert.Zero(t, h.Stats().Blocks)
		return err
	})
}

func TestMisusePanics(t *testing.T) {
	h, _ := newHeap()
	b := fixture.Blocks(h, object, 2*slots)
	assert.Contains(t, fixture.Panic(func() { h.Free(b[0], fixture.Size(24)) }), "does not belong")
	for _, p := range []unsafe.Pointer{b[0], b[slots]} {
		h.Free(p, object)
		assert.Contains(t, fixture.Panic(func() { h.Free(p, object) }), "is already free")
	}
	assert.NoError(t, h.Check())
}

func TestCheckSeesDamage(t *testing.T) {
	// Of the two slabs the first is partial, and the second is active.
	const word = int(unsafe.Sizeof(uintptr(0)))
	header := func(b []unsafe.Pointer) unsafe.Pointer { return unsafe.Add(b[0], -int(uintptr(b[0])%4096)) }
	for _, c := range []struct {
		want   string
		damage func(*slab.Heap, []unsafe.Pointer)
	}{
		{"corrupt free list", func(_ *slab.Heap, b []unsafe.Pointer) { fixture.Scribble(b[0], 8) }},
		{"corrupt free list", func(_ *slab.Heap, b []unsafe.Pointer) { fixture.Scribble(b[slots], 8) }},
		{"corrupt free list", func(h *slab.Heap, b []unsafe.Pointer) { fixture.Free(h, object, b[1], b[0]) }},
		{"corrupt header", func(_ *slab.Heap, b []unsafe.Pointer) { fixture.Scribble(header(b), 8) }},
		{"corrupt header", func(_ *slab.Heap, b []unsafe.Pointer) { fixture.Scribble(unsafe.Add(header(b), 2*word), 1) }},
		{"not 37", func(_ *slab.Heap, b []unsafe.Pointer) { *(*uintptr)(b[slots]) = 0 }},
	} {
		h, _ := newHeap()
		b := fixture.Blocks(h, object, 2*slots)
		fixture.Free(h, object, b[0], b[slots+1], b[slots])
		c.damage(h, b)
		assert.ErrorContains(t, h.Check(), c.want)
	}
}
