package alloctest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/fill"
)

// model follows one allocator. Its methods make a call, and fail the case if
// the result breaks a rule.
type model struct {
	*suite
	a    alloc.Allocator
	src  source
	live []block // in address order
	made uintptr // blocks made so far, which gives each its own pattern
}

// capacity returns about how many bytes the allocator has to give.
func (m *model) capacity() uintptr { return cmp.Or(m.ownMemory, m.src.Cap()) }

// alloc allocates and fills a block. It returns only errors that the contract allows.
func (m *model) alloc(l alloc.Layout) (block, error) {
	p, err := m.a.Alloc(l)
	b := block{p: p, Layout: l}
	if m.admit("Alloc", b, err) {
		b = m.add(b)
	}
	return b, err
}

// mustAlloc is alloc for a block that every design has room for.
func (m *model) mustAlloc(l alloc.Layout) block {
	b, err := m.alloc(l)
	if err != nil {
		failf("Alloc(%+v) with %d live blocks in a heap of %d bytes: %v", l, len(m.live), m.capacity(), err)
	}
	return b
}

// allocZeroed is alloc through [alloc.Zeroed].
func (m *model) allocZeroed(l alloc.Layout) {
	p, err := alloc.Zeroed(m.a, l)
	b := block{p: p, Layout: l}
	if !m.admit("Zeroed", b, err) {
		return
	}
	if i := fill.FirstOther(b.bytes(), 0); i >= 0 {
		failf("Zeroed gave %v, whose byte %d is not zero", b, i)
	}
	m.add(b)
}

// realloc resizes old, and returns the block that is live afterwards.
func (m *model) realloc(old block, size uintptr) (block, error) {
	m.remove(old)
	p, err := m.a.Realloc(old.p, old.Layout, size)
	b := block{p: p, Layout: alloc.Layout{Size: size, Align: old.Align}, phase: old.phase}
	if !m.admit("Realloc", b, err) {
		old.verify(old.Size, "after a failed Realloc")
		m.insert(old)
		return old, err
	}
	b.verify(min(old.Size, size), "after Realloc")
	return m.add(b), nil
}

func (m *model) free(b block) {
	m.remove(b)
	m.a.Free(b.p, b.Layout)
}

// freeAll frees every other block and then the rest, so that the second half
// have free neighbours on both sides.
func (m *model) freeAll() {
	blocks := slices.Clone(m.live)
	m.live = m.live[:0]
	for first := range 2 {
		for i := first; i < len(blocks); i += 2 {
			b := blocks[i]
			b.verify(b.Size, "while it was live")
			m.a.Free(b.p, b.Layout)
		}
	}
}

// admit checks the result of the call op, and reports whether it gave a block.
func (m *model) admit(op string, b block, err error) bool {
	if err != nil || !m.serves(b.Layout) {
		m.checkRefusal(op, b, err)
		return false
	}
	if b.p == nil {
		failf("%s of %+v gave nil and no error", op, b.Layout)
	}
	if b.start()%alignOf(b.Layout) != 0 {
		failf("%s gave %v, which is misaligned", op, b)
	}
	if m.ownMemory == 0 && !m.src.holds(b) {
		failf("%s gave %v, outside the source's %d bytes at %p", op, b, m.src.Len(), m.src.Base())
	}
	i := m.index(b)
	for _, other := range m.live[max(i-1, 0):min(i+1, len(m.live))] {
		if b.overlaps(other) {
			failf("%s gave %v, which overlaps the live %v", op, b, other)
		}
	}
	return true
}

func (m *model) checkRefusal(op string, b block, err error) {
	want := alloc.ErrOutOfMemory
	// A design may rule out an alignment that is above a page or its capacity.
	exotic := alignOf(b.Layout) > min(pageAlign, m.capacity())
	if !m.serves(b.Layout) || exotic && errors.Is(err, alloc.ErrInvalidLayout) {
		want = alloc.ErrInvalidLayout
	}
	wantError(fmt.Sprintf("%s of %+v", op, b.Layout), b, err, want)
}

func wantError(call string, got block, err, want error) {
	if got.p != nil || !errors.Is(err, want) {
		failf("%s gave %p, %v; want nil and an error matching %q", call, got.p, err, want)
	}
}

// add fills a new block with a pattern of its own and records it.
func (m *model) add(b block) block {
	m.made++
	b.paint(m.made)
	m.insert(b)
	return b
}

func (m *model) insert(b block) { m.live = slices.Insert(m.live, m.index(b), b) }

func (m *model) remove(b block) {
	b.verify(b.Size, "while it was live")
	i := m.index(b)
	m.live = slices.Delete(m.live, i, i+1)
}

// index returns b's place in address order.
func (m *model) index(b block) int {
	i, _ := slices.BinarySearchFunc(m.live, b, func(x, y block) int { return cmp.Compare(x.start(), y.start()) })
	return i
}

// audit checks every live block, the allocator's structures and its Stats.
func (m *model) audit() {
	var bytes uintptr
	for _, b := range m.live {
		b.verify(b.Size, "while it was live")
		bytes += b.Size
	}
	if c, ok := m.a.(interface{ Check() error }); ok {
		if err := c.Check(); err != nil {
			failf("Check: %v", err)
		}
	}
	s := m.a.Stats()
	if s.Blocks != len(m.live) || s.InUse < bytes || s.InUse > s.Footprint || s.Blocks == 0 && s.InUse != 0 {
		failf("Stats gave %+v for %d live blocks of %d bytes in all", s, len(m.live), bytes)
	}
}
