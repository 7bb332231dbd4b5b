package alloc_test

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/linkedlist"
)

func TestAlignUpRoundsToTheNextMultiple(t *testing.T) {
	for _, c := range []struct{ n, align, want uintptr }{
		{0, 8, 0}, {1, 8, 8}, {8, 8, 8}, {9, 1, 9}, {4097, 4096, 8192}, {^uintptr(0), 2, 0},
	} {
		assert.Equal(t, c.want, alloc.AlignUp(c.n, c.align), "AlignUp(%d, %d)", c.n, c.align)
	}
}

func TestBufferIsFixedAtTheSlicesLength(t *testing.T) {
	b := make([]byte, 100)[3:10]
	src := alloc.Buffer(b)
	assert.Equal(t, unsafe.Pointer(&b[0]), src.Base())
	assert.Equal(t, []uintptr{7, 7}, []uintptr{src.Len(), src.Cap()})
	assert.NoError(t, src.Grow(7))
	assert.ErrorIs(t, src.Grow(8), alloc.ErrOutOfMemory)
}

func TestLockedKeepsTheContractAcrossGoroutinesAndPanics(t *testing.T) {
	alloctest.Run(t, func(src alloc.Source) (alloc.Allocator, error) {
		heap, err := linkedlist.New(src)
		return alloc.NewLocked(heap), err
	}, alloctest.Concurrent())
}

// zeroing counts the calls of its AllocZeroed.
type zeroing struct {
	alloc.Allocator
	calls int
}

func (z *zeroing) AllocZeroed(l alloc.Layout) (unsafe.Pointer, error) {
	z.calls++
	return alloc.Zeroed(z.Allocator, l)
}

func TestZeroedUsesAnAllocatorsOwnMethodEvenThroughLocked(t *testing.T) {
	z := &zeroing{Allocator: newHeap(4096)}
	for i, a := range []alloc.Allocator{z, alloc.NewLocked(z), alloc.NewLocked[alloc.Allocator](z)} {
		p, err := alloc.Zeroed(a, alloc.Layout{Size: 100})
		require.NoError(t, err)
		assert.Zero(t, *(*[100]byte)(p))
		assert.Equal(t, i+1, z.calls)
	}
}
