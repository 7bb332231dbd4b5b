//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package bench

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench/internal/units"
	"github.com/heapwright/heapwright/bench/trace"
	"github.com/heapwright/heapwright/internal/contract"
)

// poolBlock returns the one layout that holds every block of t, unless such
// blocks would be nearly all waste.
func poolBlock(t *trace.Trace) (alloc.Layout, error) {
	const worstFit = 8 // the largest size over the mean
	block := alloc.Layout{Size: 1, Align: contract.DefaultAlign}
	smallest := ^uintptr(0)
	var sum, count float64
	for op := range t.Ops() {
		if op.Kind != trace.Free {
			block = alloc.Layout{Size: max(block.Size, op.Size), Align: max(block.Align, op.Align)}
			smallest = min(smallest, op.Size)
			sum, count = sum+float64(op.Size), count+1
		}
	}
	if float64(block.Size)*count > worstFit*sum {
		return block, unservable(fmt.Sprintf("one block size, but sizes run from %s to %s",
			units.Bytes(uint64(smallest)), units.Bytes(uint64(block.Size))))
	}
	return block, nil
}

// unservable is the reason why a design is not even tried on a trace.
type unservable string

func (u unservable) Error() string { return string(u) }
func (unservable) Unwrap() error   { return alloc.ErrInvalidLayout }

// slabLayouts returns the small layouts that t allocates most often: those
// that a programmer who had profiled it would make caches for.
func slabLayouts(t *trace.Trace) []alloc.Layout {
	const caches, small = 32, 2048
	counts := map[alloc.Layout]int{}
	for op := range t.Ops() {
		if op.Kind != trace.Free && op.Size <= small && op.Align <= small {
			counts[alloc.Layout{Size: op.Size, Align: op.Align}]++
		}
	}
	// A cache takes a whole slab, which only a common layout repays.
	const common = 100
	maps.DeleteFunc(counts, func(_ alloc.Layout, n int) bool { return n < common })
	layouts := slices.SortedFunc(maps.Keys(counts), func(a, b alloc.Layout) int {
		return cmp.Or(counts[b]-counts[a], cmp.Compare(a.Size, b.Size), cmp.Compare(a.Align, b.Align))
	})
	return layouts[:min(len(layouts), caches)]
}
