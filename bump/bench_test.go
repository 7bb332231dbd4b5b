package bump_test

import (
	"testing"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bump"
	"github.com/heapwright/heapwright/internal/fixture"
)

var escaped *[32]byte

// BenchmarkAlloc32 times a 32-byte block beside Go's new. Each side pays for
// getting its memory back: the heap by Reset, and Go by its collector.
func BenchmarkAlloc32(b *testing.B) {
	b.Run("design=new", func(b *testing.B) {
		for range b.N {
			escaped = new([32]byte)
			escaped[0] = 1
		}
	})
	b.Run("design=bump", func(b *testing.B) {
		h := fixture.Must(bump.New(fixture.Buffer(256 << 10)))
		b.ResetTimer()
		for left := b.N; left > 0; left -= 8 << 10 {
			for range min(left, 8<<10) {
				p, err := h.Alloc(alloc.Layout{Size: 32})
				if err != nil {
					b.Fatal(err)
				}
				*(*byte)(p) = 1
			}
			h.Reset()
		}
	})
}
