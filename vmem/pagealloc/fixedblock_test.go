//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package pagealloc

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/fixedblock"
)

// inFrontOf returns size classes up to 4 KiB over pages. It has no source, and
// so no linked-list heap.
func inFrontOf(pages *Heap) (*fixedblock.Heap, error) {
	var classes []alloc.Layout
	for size := uintptr(8); size <= 4096; size *= 2 {
		classes = append(classes, alloc.Layout{Size: size, Align: size})
	}
	return fixedblock.New(nil, fixedblock.WithClasses(classes...),
		fixedblock.WithFallback(pages), fixedblock.WithChunkSize(pages.page))
}

// pair is the two heaps, as alloctest checks and closes them.
type pair struct {
	*fixedblock.Heap
	pages owner
}

func (p pair) Check() error { return errors.Join(p.Heap.Check(), p.pages.Check()) }
func (p pair) Close() error { return p.pages.Close() }

func TestFixedblockOverPagesKeepsTheContract(t *testing.T) {
	eachBacking(t, func(t *testing.T, on backing) {
		build := factory(t, on)
		alloctest.Run(t, func(src alloc.Source) (alloc.Allocator, error) {
			pages, err := build(src)
			if err != nil {
				return nil, err
			}
			classes, err := inFrontOf(pages.(owner).Heap)
			return pair{classes, pages.(owner)}, err
		}, alloctest.OwnMemory(suiteSize))
	})
}

func TestSmallBlocksSharePagesAndLargeOnesMoveWithoutCopying(t *testing.T) {
	pages := open(t, shared, 4*mib)
	h, err := inFrontOf(pages)
	require.NoError(t, err)
	large := take(t, h, 3*mib, 1)
	frame := pages.frameOf(t, large.p)
	for range pages.page / 64 {
		take(t, h, 64, 2)
	}
	assert.Equal(t, 3*mib+pages.page, pages.Stats().InUse)

	grown, err := large.resize(t, h, large.Size+1)
	require.NoError(t, err)
	assert.NotEqual(t, large.p, grown.p)
	assert.Equal(t, frame, pages.frameOf(t, grown.p))
}
