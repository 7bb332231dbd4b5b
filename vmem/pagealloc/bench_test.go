//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package pagealloc

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
)

// BenchmarkGrow256MiB compares growing a block that must move with the least
// that copying it could cost: a copy between pages that are resident already.
func BenchmarkGrow256MiB(b *testing.B) {
	const size = 256 * mib
	touch := func(h *Heap, p unsafe.Pointer) {
		for off := uintptr(0); off < size; off += h.page {
			*(*byte)(unsafe.Add(p, off)) = 1
		}
	}
	b.Run("move", func(b *testing.B) {
		h := open(b, shared, 2*size)
		big := take(b, h, size, 1)
		for b.Loop() {
			b.StopTimer()
			touch(h, big.p)
			// Stand in for a neighbour by withholding the page after the block.
			end := h.offsetOf(big.p, big.Layout) + size
			wall := run{end, end + h.page}
			h.free.remove(wall)
			b.StartTimer()

			p, err := h.Realloc(big.p, big.Layout, size+h.page)

			b.StopTimer()
			require.NoError(b, err)
			require.NotEqual(b, big.p, p)
			h.free.add(wall)
			big.p, err = h.Realloc(p, alloc.Layout{Size: size + h.page}, size)
			require.NoError(b, err)
			require.NoError(b, h.Trim())
			b.StartTimer()
		}
	})
	b.Run("copy", func(b *testing.B) {
		h := open(b, private, 2*size)
		from, to := take(b, h, size, 1), take(b, h, size, 2)
		for b.Loop() {
			contract.Copy(to.p, from.p, size)
		}
	})
}

func BenchmarkAllocFree(b *testing.B) {
	for _, name := range []string{"default", "guarded"} {
		b.Run(name, func(b *testing.B) {
			h, l := open(b, private, 16*mib, variants[name]...), alloc.Layout{Size: 64 << 10}
			for b.Loop() {
				p, err := h.Alloc(l)
				if err != nil {
					b.Fatal(err)
				}
				h.Free(p, l)
			}
		})
	}
}
