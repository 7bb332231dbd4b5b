//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package alloctest

import (
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/internal/fill"
	"github.com/heapwright/heapwright/vmem"
)

// regionSize is a whole number of pages on every host.
const regionSize = 128 << 10

func regionSources() []sourceKind {
	return []sourceKind{
		{"CleanRegion", func() source { return newRegion(0) }},
		{"DirtyRegion", func() source { return newRegion(regionSize / 2) }},
	}
}

// newRegion returns a region that an earlier user has grown to used bytes. It
// needs no guard bytes, as an access past its end faults.
func newRegion(used uintptr) source {
	must := func(err error) {
		if err != nil {
			failf("the suite's own region: %w", err)
		}
	}
	r, err := vmem.Reserve(regionSize)
	must(err)
	must(r.Grow(used))
	fill.Set(contract.Bytes(r.Base(), r.Len()), dirtyByte)
	return source{r, func() {}, func() { must(r.Close()) }}
}
