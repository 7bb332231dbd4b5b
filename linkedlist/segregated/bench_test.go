package segregated_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/fixture"
	"github.com/heapwright/heapwright/linkedlist/segregated"
)

// BenchmarkFreeBlocks frees one block and allocates another, in a heap that has
// a given number of free blocks of 16 to 4096 bytes. The work must not depend on
// that number. Time does, through the caches, so docs/allocators.md shows how to
// count instructions instead.
func BenchmarkFreeBlocks(b *testing.B) {
	for _, n := range []int{1_000, 10_000, 100_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			rng := rand.New(rand.NewPCG(1, 2))
			var layouts [4096]alloc.Layout
			for i := range layouts {
				layouts[i].Size = 16 + uintptr(rng.IntN(16<<rng.IntN(9)))
			}
			h := fixture.Must(segregated.New(alloc.Buffer(make([]byte, n<<10))))
			holes := make([]unsafe.Pointer, n)
			for i := range holes {
				holes[i] = fixture.Must(h.Alloc(layouts[i%len(layouts)]))
				fixture.Must(h.Alloc(fixture.Size(8)))
			}
			for i, p := range holes {
				h.Free(p, layouts[i%len(layouts)])
			}
			for i := range layouts {
				layouts[i].Size = 16 + uintptr(rng.IntN(16<<rng.IntN(9)))
			}
			var live [16]struct {
				p unsafe.Pointer
				l alloc.Layout
			}
			for i := uint(0); b.Loop(); i++ {
				slot, l := &live[i%uint(len(live))], layouts[i%uint(len(layouts))]
				h.Free(slot.p, slot.l)
				slot.p, slot.l = fixture.Must(h.Alloc(l)), l
			}
		})
	}
}
