package slab_test

import (
	"testing"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/fixedblock/buddy"
	"github.com/heapwright/heapwright/fixedblock/slab"
	"github.com/heapwright/heapwright/internal/fixture"
)

// BenchmarkPair times allocating and freeing a 32-byte block, beside sync.Pool.
func BenchmarkPair(b *testing.B) {
	b.Run("design=sync.Pool", fixture.SyncPool)
	b.Run("design=slab", func(b *testing.B) {
		a := fixture.Must(slab.New(fixture.Must(buddy.New(fixture.Buffer(1<<20))), fixture.Size(32), fixture.Size(48)))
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
	b.Run("design=slab.Cache", func(b *testing.B) {
		c := fixture.Must(slab.NewCache[[32]byte](fixture.Must(buddy.New(fixture.Buffer(1<<20))), nil))
		b.ResetTimer()
		for range b.N {
			object, err := c.Get()
			if err != nil {
				b.Fatal(err)
			}
			object[0] = 1
			c.Put(object)
		}
	})
}
