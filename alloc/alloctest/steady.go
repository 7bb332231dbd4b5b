package alloctest

import (
	"runtime"
	"unsafe"
)

// noGoAllocation checks rule 8. One round with no Go allocation is enough: the
// rounds before it warm the allocator up, and other goroutines may add to the
// count at any time.
func noGoAllocation(m *model) {
	const rounds = 100
	var before, after runtime.MemStats
	for range rounds {
		runtime.ReadMemStats(&before)
		m.steadyRound()
		runtime.ReadMemStats(&after)
		if after.Mallocs == before.Mallocs {
			return
		}
	}
	failf("after %d rounds of the same calls, one still makes %d Go allocations", rounds, after.Mallocs-before.Mallocs)
}

// steadyRound bypasses the model, which allocates.
func (m *model) steadyRound() {
	sizes := [...]uintptr{8, 24, 24, 100, 100, 500, 3000}
	var blocks [len(sizes)]unsafe.Pointer
	for i, size := range sizes {
		small, l := m.layout(size/2, 0), m.layout(size, 0)
		p, err := m.a.Alloc(small)
		if err == nil {
			blocks[i], err = m.a.Realloc(p, small, l.Size)
		}
		if err != nil {
			failf("a block of %+v does not fit in a heap that is nearly empty: %v", l, err)
		}
	}
	for i, p := range blocks {
		m.a.Free(p, m.layout(sizes[i], 0))
	}
}
