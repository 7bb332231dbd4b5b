package pool_test

import (
	"testing"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/fixedblock/pool"
	"github.com/heapwright/heapwright/internal/fixture"
)

// BenchmarkPair times allocating and freeing a 32-byte block, beside sync.Pool.
func BenchmarkPair(b *testing.B) {
	b.Run("design=sync.Pool", fixture.SyncPool)
	b.Run("design=pool", func(b *testing.B) {
		a := fixture.Must(pool.New(fixture.Buffer(4096), fixture.Size(32)))
		b.ResetTimer()
		for range b.N {
			p, err := a.Alloc(alloc.Layout{Size: 32})
			if err != nil {
				b.Fatal(err)
			}
			*(*byte)(p) = 1
			a.Free(p, alloc.Layout{Size: 32})
		}
	})
}
