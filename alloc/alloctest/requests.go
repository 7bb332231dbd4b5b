package alloctest

import (
	"fmt"
	"runtime"

	"github.com/heapwright/heapwright/alloc"
)

// Cases for requests at the edges of the contract, and beyond them.

const maxSize = ^uintptr(0)

func emptyRequests(m *model) {
	l := m.layout(24, 16)
	empty := alloc.Layout{Align: l.Align}
	m.mustAlloc(l)
	if p, err := m.a.Alloc(empty); p != nil || err != nil {
		failf("Alloc of size 0 gave %p, %v; want nil, nil", p, err)
	}
	if p, err := alloc.Zeroed(m.a, empty); p != nil || err != nil {
		failf("Zeroed of size 0 gave %p, %v; want nil, nil", p, err)
	}
	if p, err := m.a.Realloc(nil, empty, 0); p != nil || err != nil {
		failf("Realloc of nil to size 0 gave %p, %v; want nil, nil", p, err)
	}
	m.a.Free(nil, empty)
	m.a.Free(nil, l)
	m.audit()

	// With a nil pointer the old size means nothing, whatever it is.
	for _, old := range []alloc.Layout{empty, l} {
		p, err := m.a.Realloc(nil, old, l.Size)
		b := block{p: p, Layout: l}
		if !m.admit("Realloc of nil", b, err) {
			failf("Realloc of nil must allocate: %v", err)
		}
		m.remove(m.add(b))
		if p, err := m.a.Realloc(b.p, l, 0); p != nil || err != nil {
			failf("Realloc to size 0 gave %p, %v; want nil, nil", p, err)
		}
		m.audit()
	}
}

func invalidLayouts(m *model) {
	b := m.mustAlloc(m.layout(16, 0))
	for _, align := range []uintptr{3, 5, 6, 12, 24, 4097, maxSize/2 + 2, maxSize} {
		l := alloc.Layout{Size: b.Size, Align: align}
		p, err := m.a.Alloc(l)
		wantError(fmt.Sprintf("Alloc of %+v", l), block{p: p}, err, alloc.ErrInvalidLayout)
		p, err = alloc.Zeroed(m.a, l)
		wantError(fmt.Sprintf("Zeroed of %+v", l), block{p: p}, err, alloc.ErrInvalidLayout)
		p, err = m.a.Realloc(nil, l, l.Size)
		wantError(fmt.Sprintf("Realloc of nil to %+v", l), block{p: p}, err, alloc.ErrInvalidLayout)
	}
	if m.only != nil {
		m.alloc(alloc.Layout{Size: m.only.Size + 1, Align: m.only.Align})
		m.alloc(alloc.Layout{Size: m.only.Size, Align: m.only.Align * 2})
		m.realloc(b, m.only.Size+1)
	}
	m.mustAlloc(b.Layout)
}

// hugeRequests looks for sums and roundings that wrap round, and for sizes
// that are cut to 32 bits.
func hugeRequests(m *model) {
	b := m.mustAlloc(m.layout(16, 0))
	sizes := []uintptr{maxSize / 2, maxSize/2 + 1, maxSize/2 + 9, maxSize / 4, -b.start(), -b.start() + 16}
	for _, below := range []uintptr{0, 1, 7, 8, 15, 16, 23, 31, 32, 63, 4095, 4096, 1 << 16, 1 << 21} {
		sizes = append(sizes, maxSize-below)
	}
	if wide := uint64(1)<<32 + 16; wide < uint64(maxSize) {
		sizes = append(sizes, uintptr(wide))
	}
	for _, size := range sizes {
		if size/2 <= m.capacity() {
			continue
		}
		for _, align := range []uintptr{0, 1, 64, pageAlign, maxSize/2 + 1} {
			l := alloc.Layout{Size: size, Align: align}
			p, err := m.a.Alloc(l)
			m.checkRefusal("Alloc", block{p: p, Layout: l}, err)
			p, err = alloc.Zeroed(m.a, l)
			m.checkRefusal("Zeroed", block{p: p, Layout: l}, err)
		}
		p, err := m.a.Realloc(b.p, b.Layout, size)
		m.checkRefusal("Realloc", block{p: p, Layout: alloc.Layout{Size: size, Align: b.Align}}, err)
		m.audit()
	}
	m.mustAlloc(b.Layout)
}

// alignments asks for every alignment from a hole that is just off it.
func alignments(m *model) {
	m.recovers(func() {
		for align := uintptr(1); align != 0; align <<= 1 {
			m.alloc(m.layout(1, 1))
			if b, err := m.alloc(m.layout(24, align)); err == nil {
				m.realloc(b, m.layout(200, align).Size)
			} else if align <= 64 {
				failf("a block aligned to %d does not fit in a heap that is nearly empty: %v", align, err)
			}
			m.audit()
			m.freeAll()
		}
	})
}

func foreignPointers(m *model) {
	l := m.layout(32, 0)
	m.mustAlloc(l)
	other := newBuffer(heapSize, 0, 0)
	foreign := block{p: other.Base(), Layout: l}
	foreign.paint(0)
	wantPanic("Free of a foreign pointer", func() { m.a.Free(foreign.p, l) })
	wantPanic("Realloc of a foreign pointer", func() { m.a.Realloc(foreign.p, l, m.layout(300, 0).Size) })
	foreign.verify(l.Size, "though it is foreign")
	other.verify()
	m.mustAlloc(l)
}

func wantPanic(call string, f func()) {
	defer func() {
		switch r := recover().(type) {
		case nil:
			failf("%s did not panic", call)
		case runtime.Error:
			failf("%s must panic with a message that names the misuse, not with: %v", call, r)
		}
	}()
	f()
}
