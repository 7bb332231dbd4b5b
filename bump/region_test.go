//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package bump_test

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bump"
	"github.com/heapwright/heapwright/bump/stack"
	"github.com/heapwright/heapwright/internal/fixture"
	"github.com/heapwright/heapwright/vmem"
)

type allocFunc = func(alloc.Layout) (unsafe.Pointer, error)

// bothEndsOf builds each design that works from both ends of a source.
var bothEndsOf = map[string]func(alloc.Source) (front, back allocFunc){
	"bump": func(src alloc.Source) (front, back allocFunc) {
		h := fixture.Must(bump.New(src))
		return h.Alloc, h.AllocBack
	},
	"stack": func(src alloc.Source) (front, back allocFunc) {
		f, b, err := stack.NewDouble(src)
		return fixture.Must(f, err).Alloc, b.Alloc
	},
}

func TestBothEndsOfAHugeRegionCommitOnlyWhatTheyUse(t *testing.T) {
	for name, build := range bothEndsOf {
		region := fixture.Must(vmem.Reserve(32 << 30))
		defer region.Close()
		front, back := build(region)
		require.Zero(t, region.Len(), name)
		for range 100 {
			fixture.Scribble(fixture.Must(front(fixture.Size(1000))), 1000)
			fixture.Scribble(fixture.Must(back(fixture.Size(1000))), 1000)
		}
		var mapped uint64
		for m, err := range region.Space().Mappings() {
			mapped += fixture.Must(m, err).Size
		}
		assert.LessOrEqual(t, mapped, uint64(8<<20), name)
	}
}

func TestTheFrontGrowsUpToTheBackOfARegionAndKeepsItsBytes(t *testing.T) {
	for name, build := range bothEndsOf {
		region := fixture.Must(vmem.Reserve(1 << 20))
		defer region.Close()
		front, back := build(region)
		last := (*uint64)(fixture.Must(back(word)))
		*last = 42
		for p, err := front(fixture.Size(100)); err == nil; p, err = front(fixture.Size(100)) {
			fixture.Scribble(p, 100)
		}
		assert.Equal(t, region.Cap(), region.Len(), name)
		assert.EqualValues(t, 42, *last, name)
	}
}

func TestSizesAbove4GiBAreNotCut(t *testing.T) {
	region := fixture.Must(vmem.Reserve(16 << 30))
	defer region.Close()
	huge := fixture.Size(5 << 30)
	if err := region.Grow(6 << 30); err != nil {
		t.Skip("the host will not commit 6 GiB:", err)
	}
	for _, a := range []alloc.Allocator{fixture.Must(bump.New(region)), fixture.Must(stack.New(region))} {
		lower, upper := fixture.Must(a.Alloc(huge)), fixture.Must(a.Alloc(word))
		assert.GreaterOrEqual(t, uintptr(upper)-uintptr(lower), huge.Size)
		a.Free(lower, huge)
		a.Free(upper, word)
		assert.Zero(t, a.Stats().InUse)
		assert.Equal(t, lower, fixture.Must(a.Alloc(word)))
	}
}
