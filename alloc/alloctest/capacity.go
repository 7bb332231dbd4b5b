package alloctest

import (
	"errors"
	"sort"

	"github.com/heapwright/heapwright/alloc"
)

// Cases for a heap that is full, tiny or growing.

const (
	// tinyLimit is the size below which a factory may refuse a source.
	tinyLimit = 1 << 10

	// maxCrumbs bounds the small blocks that top up a full heap.
	maxCrumbs = 500

	// maxGrows allows one growth for a block and one for metadata.
	maxGrows = 2
)

// recovers checks rule 7 round work, starting from an empty heap.
func (m *model) recovers(work func()) {
	if m.neverMerges {
		work()
		return
	}
	limit := m.layout(m.capacity(), 0).Size
	largest := uintptr(sort.Search(int(limit), func(n int) bool { return m.try(uintptr(n)+1) != nil }))
	work()
	m.freeAll()
	if largest == 0 {
		return
	}
	if err := m.try(largest); err != nil {
		failf("a block of %d bytes fitted at first, but not after every block was freed: %v", largest, err)
	}
}

// try allocates a block, writes its two ends and frees it.
func (m *model) try(size uintptr) error {
	l := m.layout(size, 0)
	p, err := m.a.Alloc(l)
	if b := (block{p: p, Layout: l}); m.admit("Alloc", b, err) {
		b.bytes()[0], b.bytes()[size-1] = dirtyByte, dirtyByte
		m.a.Free(p, l)
	}
	return err
}

// exhaustion fills the heap to the brim and empties it, twice.
func exhaustion(m *model) {
	first := m.layout(m.capacity()/64, 0)
	m.recovers(func() {
		for range 2 {
			b := m.mustAlloc(first)
			m.fillWith(first)
			for size := first.Size; size > 0; size /= 3 {
				for range maxCrumbs {
					if _, err := m.alloc(m.layout(size, 1)); err != nil {
						break
					}
				}
			}
			m.audit()
			m.realloc(b, m.layout(m.capacity()/2, 0).Size)
			m.audit()
			m.freeAll()
		}
	})
}

// fillWith allocates until the allocator refuses, and returns its error.
func (m *model) fillWith(l alloc.Layout) error {
	for total := uintptr(0); total/2 <= m.capacity(); total += l.Size {
		if _, err := m.alloc(l); err != nil {
			return err
		}
	}
	failf("the allocator gave out twice its %d bytes and is still not full", m.capacity())
	return nil
}

func (s *suite) tinySources() {
	sizes := []uintptr{31, 32, 33, 48, 64, 100, 256}
	for size := range uintptr(25) {
		sizes = append(sizes, size)
	}
	for _, size := range sizes {
		for _, skew := range []uintptr{0, 1, 7, 8} {
			s.with(newBuffer(size, skew, dirtyByte), func(m *model) {
				for _, n := range []uintptr{size + 1, max(size, 1), 8, 1} {
					m.fillWith(m.layout(n, 1))
					m.audit()
					m.freeAll()
				}
			})
		}
	}
	s.with(source{alloc.Buffer(nil), func() {}, func() {}}, func(m *model) { m.alloc(m.layout(1, 1)) })
}

// growsOnDemand asks for sizes just under the likely steps of growth, where an
// allocator that forgets its own overhead grows by too little.
func (s *suite) growsOnDemand() {
	const capacity = 1 << 20
	g := newGrowing(capacity)
	s.with(g.source(), func(m *model) {
		m.mustAlloc(m.layout(wordSize, 0))
		if g.Len() > capacity/2 {
			failf("the source grew to %d bytes for one small block", g.Len())
		}
		for step := uintptr(4 << 10); step <= 64<<10; step *= 2 {
			for _, under := range []uintptr{0, 1, 8, 16} {
				l, before := m.layout(step-under, 0), g.grows
				if _, err := m.alloc(l); err != nil && g.grows > before {
					failf("Alloc of %+v grew the source, but by too little: %v", l, err)
				}
				if n := g.grows - before; n > maxGrows {
					failf("Alloc of %+v grew the source %d times", l, n)
				}
			}
		}
	})
}

func (s *suite) growFails() {
	g := newGrowing(4 * heapSize)
	s.with(g.source(), func(m *model) {
		l := m.layout(1000, 0)
		b := m.mustAlloc(l)
		g.broken = true
		if err := m.fillWith(l); !errors.Is(err, errGrow) {
			failf("the error does not wrap the source's error: %v", err)
		}
		m.realloc(b, m.layout(heapSize, 0).Size)
		m.audit()
		g.broken = false
		m.mustAlloc(l)
	})
}
