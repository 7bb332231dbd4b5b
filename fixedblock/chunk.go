package fixedblock

import (
	"cmp"
	"slices"
	"sort"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/arena"
)

// chunk is one allocation of the fallback's, cut into blocks with no remainder.
// It can only go back whole.
type chunk struct {
	start arena.Addr
	alloc.Layout
	listed uintptr // its bytes that are in lists; counted by Trim, and 0 otherwise
}

func (k *chunk) isIdle() bool { return k.listed == k.Size }

// chunks is the table of all chunks. It lies in Go memory, so that a chunk
// needs no header and a page holds a page's worth of blocks.
type chunks struct {
	all      []chunk
	unsorted bool
}

func (ks *chunks) add(start arena.Addr, l alloc.Layout) {
	if n := len(ks.all); n > 0 && start < ks.all[n-1].start {
		ks.unsorted = true
	}
	ks.all = append(ks.all, chunk{start: start, Layout: l})
}

// find returns the chunk that block lies in, or nil if it is lone.
func (ks *chunks) find(block arena.Addr) *chunk {
	if ks.unsorted {
		slices.SortFunc(ks.all, func(a, b chunk) int { return cmp.Compare(a.start, b.start) })
		ks.unsorted = false
	}
	i := sort.Search(len(ks.all), func(i int) bool { return ks.all[i].start > block }) - 1
	if i < 0 || uintptr(block-ks.all[i].start) >= ks.all[i].Size {
		return nil
	}
	return &ks.all[i]
}

// removeIdle hands each idle chunk to give, and clears the counts of the rest.
func (ks *chunks) removeIdle(give func(arena.Addr, alloc.Layout)) {
	kept := ks.all[:0]
	for _, k := range ks.all {
		if k.isIdle() {
			give(k.start, k.Layout)
			continue
		}
		k.listed = 0
		kept = append(kept, k)
	}
	ks.all = kept
}
