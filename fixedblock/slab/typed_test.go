package slab_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/fixedblock/slab"
	"github.com/heapwright/heapwright/internal/fixture"
)

type connection struct {
	Serial, Uses int64
	Buffer       [104]byte
}

func TestAnObjectIsSetUpOnceAndKeepsItsState(t *testing.T) {
	var made int64
	c := fixture.Must(slab.NewCache(newParent(), func(s *connection) {
		require.Zero(t, *s)
		made++
		s.Serial = made
	}))
	uses := map[int64]int64{}
	for range 5 {
		var objects []*connection
		for range 100 {
			s := fixture.Must(c.Get())
			require.Equal(t, uses[s.Serial], s.Uses)
			uses[s.Serial]++
			s.Uses++
			objects = append(objects, s)
		}
		assert.Equal(t, alloc.Stats{Blocks: 100, InUse: 100 * 128, Footprint: 4 * 4096}, c.Stats())
		for _, s := range objects {
			c.Put(s)
		}
		require.NoError(t, c.Check())
	}
	assert.EqualValues(t, 4*31, made, "four slabs of 31 slots")
	c.Put(nil)
	c.Trim()
	assert.Zero(t, c.Stats())
}

func TestNewCacheRefusesGoPointersAndNil(t *testing.T) {
	type user struct{ Name string }
	_, err := slab.NewCache[user](newParent(), nil)
	assert.ErrorIs(t, err, alloc.ErrGoPointers)
	assert.ErrorContains(t, err, "Name")
	_, err = slab.NewCache[[65 << 20]byte](newParent(), nil)
	assert.ErrorIs(t, err, alloc.ErrInvalidLayout)
	_, err = slab.NewCache[int](nil, nil)
	assert.EqualError(t, err, "slab: the parent is nil")
}

func TestACacheOfEmptyObjectsCountsThem(t *testing.T) {
	c := fixture.Must(slab.NewCache[struct{}](newParent(), nil))
	first, second := fixture.Must(c.Get()), fixture.Must(c.Get())
	c.Put(first)
	assert.Equal(t, 1, c.Stats().Blocks)
	c.Put(second)
	assert.NoError(t, c.Check())
}

func TestPutRefusesAnotherCachesObject(t *testing.T) {
	parent := newParent()
	ours, theirs := fixture.Must(slab.NewCache[int](parent, nil)), fixture.Must(slab.NewCache[int](parent, nil))
	for _, foreign := range []*int{fixture.Must(theirs.Get()), new(int)} {
		fixture.Must(ours.Get())
		assert.Contains(t, fixture.Panic(func() { ours.Put(foreign) }), "does not belong")
	}
}

func TestGetAndPutAllocateNothingOnTheGoHeap(t *testing.T) {
	c := fixture.Must(slab.NewCache[connection](newParent(), nil))
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		c.Put(fixture.Must(c.Get()))
		c.Trim()
	}))
}

func TestEachSlabOfACacheMayFail(t *testing.T) {
	alloctest.FailEach(t, newParent(), func(a alloc.Allocator) error {
		c := fixture.Must(slab.NewCache[connection](a, nil))
		defer c.Trim()
		for range 100 {
			s, err := c.Get()
			if err != nil {
				require.NoError(t, c.Check())
				return err
			}
			defer c.Put(s)
		}
		return nil
	})
}
