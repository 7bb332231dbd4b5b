//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package mergetest

import (
	"testing"

	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/internal/fixture"
	"github.com/heapwright/heapwright/vmem"
)

const gib = 1 << 30

// hugeGap touches only the edges of its blocks, so it needs little memory.
func hugeGap(t *testing.T, build alloctest.Factory) {
	region, err := vmem.Reserve(32 * gib)
	if err != nil {
		t.Skip("the host has too little address space:", err)
	}
	defer region.Close()
	r := Over(t, build, region)
	first := r.Take(100)
	if region.Len() > 2<<20 {
		t.Fatalf("one small block grew the region to %d bytes", region.Len())
	}
	for size := uintptr(gib); size <= 17*gib; size += gib {
		if err := region.Grow(size); err != nil {
			t.Skip("the host does not overcommit:", err)
		}
	}
	const size = 5*gib + 24
	gap := r.Take(size)
	fixture.Scribble(r.At(gap), 64)
	fixture.Scribble(r.At(gap+size-64), 64)
	if inUse := r.Stats().InUse; inUse < size {
		t.Errorf("InUse is %d", inUse)
	}
	r.Want(gap, r.Resize(gap, size+gib), "grown")
	after, last := r.Take(300), r.Take(300)
	r.Give(gap, first, after)

	// Splitting a huge hole leaves a huge one, and shrinking crosses 4 GiB.
	footprint := r.Stats().Footprint
	small, big := r.Take(100), r.Take(size)
	r.Want(big, r.Resize(big, 3*gib), "shrunk")
	r.Want(big, r.Resize(big, size), "grown again")
	r.Give(small, big)
	r.Give(r.Take(size+gib+200), last)
	if s := r.Stats(); s.Footprint != footprint || s.InUse != 0 {
		t.Errorf("the gap was not reused: %+v, after a footprint of %d", s, footprint)
	}
}
