package frozen

import (
	"cmp"
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"sort"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/arena"
)

// Thaw copies *root and all that it reaches into a, where the copy can be
// changed and saved again. The original may lie in an open file, in an arena
// that is about to be reset, or anywhere else that [Save] accepts. The copy has
// the same cycles, sharing and overlaps, and its slices have no spare capacity.
//
// Thaw makes these blocks, and no others:
//
//   - for the root and each value behind a Ptr, one that [alloc.Delete] frees;
//   - for each Slice, one that [alloc.FreeSlice] frees and [alloc.Append] grows;
//   - for each String, one that [alloc.FreeString] frees.
//
// What is empty or has size 0 takes no block. Values that share any bytes share
// one block, which spans them all and has the largest of their alignments. So a
// shared value is freed once, and a field or an element is freed with the value
// around it. Overlapping slices are freed as one, from the first element to the last.
//
// While it runs, Thaw takes four words of Go's heap for each reference. After an
// error, such as [alloc.ErrOutOfMemory], Thaw has freed all its blocks.
func Thaw[T any](a alloc.Allocator, root *T) (*T, error) {
	defer runtime.KeepAlive(root)
	t := reflect.TypeFor[T]()
	thawed, err := thaw(a, t, stableAddr(root))
	if err != nil {
		return nil, fmt.Errorf("frozen: thaw %v: %w", t, err)
	}
	return pointerTo[T](thawed), nil
}

func thaw(a alloc.Allocator, t reflect.Type, root addr) (addr, error) {
	if root == 0 {
		return 0, errNilRoot
	}
	s, err := shapeOf(t)
	if err != nil {
		return 0, err
	}
	if s.size == 0 {
		return addrOf(&nothing), nil
	}
	all, err := findBlocks(s, root)
	if err != nil {
		return 0, err
	}
	if err := all.copyTo(a); err != nil {
		return 0, err
	}
	if err := walk(s, root, &linker{blocks: all, owner: &all[0]}); err != nil {
		all.free(a)
		return 0, err
	}
	return all.find(root).translate(root), nil
}

// nothing is where the copies of values of size 0 lie.
var nothing uint64

// block is a range of the original that is copied as one.
type block struct {
	start, end addr
	align      uintptr
	copy       addr // what the allocator gave
}

// origin is the address that the copy's first byte stands for. It differs from
// start only where unsafe code or a forged file made unrelated types overlap.
func (b *block) origin() addr { return b.start &^ addr(b.align-1) }

func (b *block) layout() alloc.Layout {
	return alloc.Layout{Size: uintptr(b.end - b.origin()), Align: b.align}
}

func (b *block) translate(a addr) addr { return b.copy + (a - b.origin()) }

type blocks []block

// findBlocks returns the blocks of all that root reaches, in address order.
// It counts them first, as a list that grew would take five times the memory.
func findBlocks(s *shape, root addr) (blocks, error) {
	count := 1
	if err := walk(s, root, finder{found: func(block) { count++ }}); err != nil {
		return nil, err
	}
	all := append(make(blocks, 0, count), block{start: root, end: root.plus(s.size), align: s.align})
	err := walk(s, root, finder{found: func(b block) { all = append(all, b) }})
	return all.merged(), err
}

// merged sorts the blocks in place, and joins those that overlap.
func (bs blocks) merged() blocks {
	slices.SortFunc(bs, func(a, b block) int { return cmp.Compare(a.start, b.start) })
	joined := bs[:1]
	for _, b := range bs[1:] {
		if last := &joined[len(joined)-1]; b.start < last.end {
			last.end = max(last.end, b.end)
			last.align = max(last.align, b.align)
		} else {
			joined = append(joined, b)
		}
	}
	return joined
}

// find returns the merged block that holds a.
func (bs blocks) find(a addr) *block {
	return &bs[sort.Search(len(bs), func(i int) bool { return a < bs[i].end })]
}

// copyTo copies every block into a, or none.
func (bs blocks) copyTo(a alloc.Allocator) error {
	for i := range bs {
		b := &bs[i]
		p, err := a.Alloc(b.layout())
		if err != nil {
			bs[:i].free(a)
			return err
		}
		b.copy = addr(arena.AddrOf(p))
		size := uintptr(b.end - b.start)
		copy(b.translate(b.start).bytes(size), b.start.bytes(size))
	}
	return nil
}

// free goes backwards, the only order that a stack allocator takes.
func (bs blocks) free(a alloc.Allocator) {
	for _, b := range slices.Backward(bs) {
		a.Free(arena.Addr(b.copy).Pointer(), b.layout())
	}
}

// onlyReferences is the half of a visitor that ignores values.
type onlyReferences struct{}

func (onlyReferences) values(*shape, addr, uintptr) error { return nil }

// finder is the visitor that finds a block for each reference.
type finder struct {
	onlyReferences
	found func(block)
}

func (f finder) reference(r reference) error {
	if r.extent() != 0 {
		f.found(block{start: r.target, end: r.target.plus(r.extent()), align: r.elem.align})
	}
	return nil
}

// linker is the visitor that makes the copy's references refer to the copy.
type linker struct {
	onlyReferences
	blocks blocks
	owner  *block // that of the last slot, and most often of the next
}

func (l *linker) reference(r reference) error {
	var target addr
	switch {
	case r.target == 0:
		return nil
	case r.extent() != 0:
		target = l.blocks.find(r.target).translate(r.target)
	case r.len != 0:
		target = addrOf(&nothing)
	}
	if r.at < l.owner.start || r.at >= l.owner.end {
		l.owner = l.blocks.find(r.at)
	}
	r.store(l.owner.translate(r.at), target)
	return nil
}
