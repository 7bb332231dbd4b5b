package alloctest

import (
	"cmp"
	"slices"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/arena"
	"github.com/heapwright/heapwright/internal/contract"
)

// reference is the simplest allocator that keeps the contract: first fit
// between live blocks, which it lists in Go memory.
type reference struct {
	mem   arena.Arena
	used  []extent // in address order
	inUse uintptr
}

type extent struct{ start, end arena.Offset }

func newReference(src alloc.Source) *reference {
	mem, _ := arena.New(src, 1)
	return &reference{mem: mem}
}

func buildReference(src alloc.Source) (alloc.Allocator, error) { return newReference(src), nil }

func (r *reference) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	align, ok := contract.Align(l)
	if l.Size == 0 || !ok {
		return nil, contract.Reject("reference", l)
	}
	i, start := 0, arena.Offset(r.mem.Padding(0, align))
	for ; i < len(r.used) && (start > r.used[i].start || l.Size > uintptr(r.used[i].start-start)); i++ {
		start = r.used[i].end + arena.Offset(r.mem.Padding(r.used[i].end, align))
	}
	if err := r.mem.Ensure(start, l.Size); err != nil {
		return nil, contract.OutOfMemory("reference", l, err)
	}
	r.used = slices.Insert(r.used, i, extent{start, start + arena.Offset(l.Size)})
	r.inUse += l.Size
	return r.mem.Pointer(start), nil
}

func (r *reference) find(p unsafe.Pointer) int {
	i, ok := slices.BinarySearchFunc(r.used, r.mem.Offset(p), func(e extent, off arena.Offset) int { return cmp.Compare(e.start, off) })
	if !ok {
		panic(contract.Foreign("reference", p))
	}
	return i
}

func (r *reference) Realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	if p != nil {
		r.find(p)
	}
	return contract.Move(r, p, l, size)
}

func (r *reference) Free(p unsafe.Pointer, l alloc.Layout) {
	if p != nil {
		i := r.find(p)
		r.used = slices.Delete(r.used, i, i+1)
		r.inUse -= l.Size
	}
}

func (r *reference) Stats() alloc.Stats {
	return alloc.Stats{Blocks: len(r.used), InUse: r.inUse, Footprint: r.mem.Len()}
}
