//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package pagealloc

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/vmem"
)

// assertFaults checks that a write to p faults, at p.
func assertFaults(t *testing.T, h *Heap, p unsafe.Pointer) {
	t.Helper()
	var fault *vmem.Fault
	require.ErrorAs(t, h.region.Catch(func() { *(*byte)(p) = 1 }), &fault)
	assert.Equal(t, h.region.Addr(p), fault.Addr)
}

func TestTheByteAfterAGuardedBlockFaults(t *testing.T) {
	eachBacking(t, func(t *testing.T, on backing) {
		eachPageSize(t, func(t *testing.T) {
			h := open(t, on, 2*mib, WithGuard(4))
			var blocks []block
			for _, size := range []uintptr{1, 13, h.page - 1, h.page, h.page + 1} {
				blocks = append(blocks, take(t, h, size, 1))
			}
			for _, b := range blocks {
				assertFaults(t, h, unsafe.Add(b.p, b.Size))
				resized, err := b.resize(t, h, b.Size+3)
				require.NoError(t, err)
				assertFaults(t, h, unsafe.Add(resized.p, resized.Size))
				assertFaults(t, h, b.p)
			}
		})
	})
}

func TestAGuardedBlockEndsAsNearItsGuardAsItsAlignmentAllows(t *testing.T) {
	h := open(t, private, 2*mib, WithGuard(0))
	for align := uintptr(1); align <= 4*h.page; align *= 2 {
		p, err := h.Alloc(alloc.Layout{Size: 13, Align: align})
		require.NoError(t, err)
		assert.Zero(t, uintptr(p)%align)
		assertFaults(t, h, unsafe.Add(p, min(alloc.AlignUp(13, align), h.page)))
	}
}

func TestAFreedBlockFaultsUntilItsDelayEnds(t *testing.T) {
	const delay = 5
	eachBacking(t, func(t *testing.T, on backing) {
		h := open(t, on, 2*mib, WithGuard(delay))
		dead := take(t, h, 100, 1)
		dead.free(h)
		for range delay {
			b := take(t, h, 100, 2)
			assertFaults(t, h, dead.p)
			b.free(h)
		}
		assert.Equal(t, dead.p, take(t, h, 100, 3).p)
	})
}

func TestAFullRegionEndsOnlyTheOldestDelay(t *testing.T) {
	page := open(t, private, mib).page
	h := open(t, private, 6*page, WithGuard(100))
	first, second, third := take(t, h, 1, 1), take(t, h, 1, 2), take(t, h, 1, 3)
	for _, b := range []block{second, third, first} {
		b.free(h)
	}
	assert.Equal(t, second.p, take(t, h, 1, 4).p)
	assert.Len(t, h.delayed.runs(), 2)
}
