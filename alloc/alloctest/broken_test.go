package alloctest

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
)

type (
	pointer = unsafe.Pointer
	layout  = alloc.Layout
)

// mutant is the reference allocator with methods that a test can replace.
type mutant struct {
	ref     *reference
	src     alloc.Source
	alloc   func(layout) (pointer, error)
	zeroed  func(layout) (pointer, error)
	realloc func(pointer, layout, uintptr) (pointer, error)
	free    func(pointer, layout)
	stats   func() alloc.Stats
	check   func() error
	close   func() error
}

func (m *mutant) Alloc(l layout) (pointer, error)                         { return m.alloc(l) }
func (m *mutant) AllocZeroed(l layout) (pointer, error)                   { return m.zeroed(l) }
func (m *mutant) Realloc(p pointer, l layout, n uintptr) (pointer, error) { return m.realloc(p, l, n) }
func (m *mutant) Free(p pointer, l layout)                                { m.free(p, l) }
func (m *mutant) Stats() alloc.Stats                                      { return m.stats() }
func (m *mutant) Check() error                                            { return m.check() }
func (m *mutant) Close() error                                            { return m.close() }

func mutate(change func(*mutant)) Factory {
	return func(src alloc.Source) (alloc.Allocator, error) {
		r, fine := newReference(src), func() error { return nil }
		zeroed := func(l layout) (pointer, error) { return alloc.Zeroed(r, l) }
		m := &mutant{r, src, r.Alloc, zeroed, r.Realloc, r.Free, r.Stats, fine, fine}
		change(m)
		return m, nil
	}
}

// rewrite makes Alloc serve another layout than it was asked for.
func rewrite(f func(layout) layout) func(*mutant) {
	return func(m *mutant) { m.alloc = func(l layout) (pointer, error) { return m.ref.Alloc(f(l)) } }
}

// afterAlloc lets f change what Alloc returns.
func afterAlloc(f func(*mutant, pointer, layout, error) (pointer, error)) func(*mutant) {
	return func(m *mutant) {
		m.alloc = func(l layout) (pointer, error) {
			p, err := m.ref.Alloc(l)
			return f(m, p, l, err)
		}
	}
}

// noReuse turns the reference into the plain bump design.
func noReuse(m *mutant) {
	var given uintptr
	m.alloc = func(l layout) (pointer, error) {
		if len(m.ref.used) == 0 {
			given = 0
		}
		if given >= m.src.Cap() {
			return nil, alloc.ErrOutOfMemory
		}
		p, err := m.ref.Alloc(l)
		if p != nil {
			given += l.Size
		}
		return p, err
	}
}

// neverMerges refuses large blocks once the heap has been cut into many.
func neverMerges(m *mutant) {
	var cut bool
	m.alloc = func(l layout) (pointer, error) {
		if cut = cut || len(m.ref.used) > 50; cut && l.Size > heapSize/2 {
			return nil, alloc.ErrOutOfMemory
		}
		return m.ref.Alloc(l)
	}
}

var sink []byte

var faults = []struct {
	name, inCase, message string
	change                func(*mutant)
}{
	{"ignores alignment", "Alignments", "misaligned", rewrite(func(l layout) layout { return layout{Size: l.Size, Align: 1} })},
	{"reads alignment 0 as 1", "Model", "misaligned", rewrite(func(l layout) layout { return layout{Size: l.Size, Align: max(l.Align, 1)} })},
	{"accepts any alignment", "InvalidLayouts", "invalid layout", rewrite(func(l layout) layout { return layout{Size: l.Size, Align: l.Align & -l.Align} })},
	{"gives a block for size 0", "EmptyRequests", "size 0", rewrite(func(l layout) layout { return layout{Size: max(l.Size, 1), Align: l.Align} })},
	{"rounds a huge size round to 0", "HugeRequests", "out of memory", rewrite(func(l layout) layout {
		if l.Size > maxSize-8 {
			l.Size = 0
		}
		return l
	})},
	{"gives the same block twice", "Classic/Simple", "overlaps", afterAlloc(func(m *mutant, _ pointer, _ layout, err error) (pointer, error) {
		return m.src.Base(), err
	})},
	{"gives nil for no reason", "Classic/Simple", "nil and no error", afterAlloc(func(*mutant, pointer, layout, error) (pointer, error) {
		return nil, nil
	})},
	{"is always full", "Classic/Simple", "out of memory", afterAlloc(func(*mutant, pointer, layout, error) (pointer, error) {
		return nil, alloc.ErrOutOfMemory
	})},
	{"takes Go memory", "Classic/Simple", "outside the source", afterAlloc(func(_ *mutant, _ pointer, l layout, _ error) (pointer, error) {
		return pointer(&make([]uint64, l.Size)[0]), nil
	})},
	{"has an error of its own", "Exhaustion", "matching", afterAlloc(func(_ *mutant, p pointer, _ layout, err error) (pointer, error) {
		if err != nil {
			err = errors.New("full")
		}
		return p, err
	})},
	{"drops the source's error", "GrowFails", "does not wrap", afterAlloc(func(_ *mutant, p pointer, _ layout, err error) (pointer, error) {
		if err != nil {
			err = alloc.ErrOutOfMemory
		}
		return p, err
	})},
	{"writes a header over a neighbour", "Classic/Simple", "while it was live", afterAlloc(func(m *mutant, p pointer, _ layout, err error) (pointer, error) {
		if len(m.ref.used) > 1 {
			*(*byte)(unsafe.Add(p, -1)) ^= 1
		}
		return p, err
	})},
	{"allocates on the Go heap", "NoGoAllocation", "Go allocations", afterAlloc(func(_ *mutant, p pointer, _ layout, err error) (pointer, error) {
		sink = make([]byte, 32)
		return p, err
	})},
	{"retries Grow for ever", "GrowFails", "in a loop", afterAlloc(func(m *mutant, p pointer, l layout, err error) (pointer, error) {
		for err != nil {
			p, err = m.ref.Alloc(l)
		}
		return p, err
	})},
	{"grows in small steps", "GrowsOnDemand", "times", afterAlloc(func(m *mutant, p pointer, _ layout, err error) (pointer, error) {
		for range 3 {
			_ = m.src.Grow(m.src.Len() + 8)
		}
		return p, err
	})},
	{"grows at once", "GrowsOnDemand", "for one small block", func(m *mutant) { _ = m.src.Grow(m.src.Cap()) }},
	{"writes before its source", "TinySources", "before its start", func(m *mutant) { *(*byte)(unsafe.Add(m.src.Base(), -1)) = 0 }},
	{"assumes room for a list node", "TinySources", "past its end", func(m *mutant) { clear(contract.Bytes(m.src.Base(), 16)) }},
	{"writes before it grows", "Model/Growing", "past its Len", func(m *mutant) { *(*byte)(m.src.Base()) = 0 }},
	{"trusts a source to be zero", "Model/Dirty", "not zero", func(m *mutant) { m.zeroed = m.ref.Alloc }},
	{"copies a byte too few", "Classic/LargeVector", "after Realloc", func(m *mutant) {
		m.realloc = func(p pointer, l layout, n uintptr) (pointer, error) {
			return m.ref.Realloc(p, layout{Size: l.Size - 1, Align: l.Align}, n)
		}
	}},
	{"drops alignment in Realloc", "Alignments", "misaligned", func(m *mutant) {
		m.realloc = func(p pointer, l layout, n uintptr) (pointer, error) {
			return m.ref.Realloc(p, layout{Size: l.Size}, n)
		}
	}},
	{"frees when Realloc fails", "HugeRequests", "Stats", func(m *mutant) {
		m.realloc = func(p pointer, l layout, n uintptr) (pointer, error) {
			moved, err := m.ref.Realloc(p, l, n)
			if err != nil {
				m.ref.Free(p, l)
			}
			return moved, err
		}
	}},
	{"keeps the block on Realloc to 0", "EmptyRequests", "Realloc to size 0", func(m *mutant) {
		m.realloc = func(p pointer, l layout, n uintptr) (pointer, error) {
			if n == 0 {
				return p, nil
			}
			return m.ref.Realloc(p, l, n)
		}
	}},
	{"panics on Free of nil", "EmptyRequests", "panic", func(m *mutant) { m.free = func(p pointer, _ layout) { m.ref.find(p) } }},
	{"ignores a foreign pointer", "ForeignPointers", "did not panic", func(m *mutant) { m.free = func(pointer, layout) {} }},
	{"crashes on a foreign pointer", "ForeignPointers", "names the misuse", func(m *mutant) {
		m.free = func(p pointer, _ layout) { m.ref.used[m.ref.mem.Offset(p)] = extent{} }
	}},
	{"never frees", "Classic/ManyBlocks", "not reused", func(m *mutant) {
		m.free = func(pointer, layout) { m.ref.Alloc(layout{Size: 1000}) } // to fill up sooner
	}},
	{"is the plain bump design", "Classic/ManyBlocksOneLongLived", "not reused", noReuse},
	{"never merges", "Exhaustion", "fitted at first", neverMerges},
	{"counts nothing", "Classic/Simple", "Stats", func(m *mutant) { m.stats = func() alloc.Stats { return alloc.Stats{} } }},
	{"finds itself corrupt", "Classic/Simple", "Check: bad link", func(m *mutant) { m.check = func() error { return errors.New("bad link") } }},
	{"cannot close", "Classic/Simple", "Close: busy", func(m *mutant) { m.close = func() error { return errors.New("busy") } }},
}

// firstFailure runs the cases whose names have the prefix, until one fails.
func firstFailure(prefix string, build Factory, opts ...Option) error {
	for _, c := range newSuite(build, opts).cases() {
		if strings.HasPrefix(c.name, prefix) {
			if err := catch(c.run); err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
		}
	}
	return nil
}

func TestTheSuiteCatchesAnAllocatorThat(t *testing.T) {
	require.NoError(t, firstFailure("", mutate(func(*mutant) {})), "with no fault planted")
	for _, f := range faults {
		t.Run(f.name, func(t *testing.T) {
			assert.ErrorContains(t, firstFailure(f.inCase, mutate(f.change)), f.message)
		})
	}
}

func TestOptionsExemptTheDesignsThatTheyDescribe(t *testing.T) {
	assert.NoError(t, firstFailure("", mutate(neverMerges), NeverMerges()))
	assert.NoError(t, firstFailure("Classic", mutate(noReuse), NoReuse()))

	largest := layout{Size: 48, Align: 16}
	refuse := func(l layout) bool { return l.Size > largest.Size || l.Align > largest.Align }
	assert.NoError(t, firstFailure("Model", mutate(func(m *mutant) {
		m.alloc = func(l layout) (pointer, error) {
			if refuse(l) {
				return nil, alloc.ErrInvalidLayout
			}
			return m.ref.Alloc(l)
		}
		m.realloc = func(p pointer, l layout, n uintptr) (pointer, error) { return contract.Move(m, p, l, n) }
	}), Only(largest)))
}

func TestOptionsAreClaimsThatGetChecked(t *testing.T) {
	assert.ErrorContains(t, firstFailure("Classic", buildReference, NoReuse()), "must run out of memory")
	assert.ErrorContains(t, firstFailure("InvalidLayouts", buildReference, Only(layout{Size: 48})), "invalid layout")
	assert.ErrorContains(t, firstFailure("Exhaustion", buildReference, OwnMemory(heapSize/4)), "still not full")
}

func TestAFactoryMayRefuseOnlyTinySources(t *testing.T) {
	needs := func(size uintptr) Factory {
		return func(src alloc.Source) (alloc.Allocator, error) {
			if src.Cap() < size {
				return nil, errors.New("too small")
			}
			return newReference(src), nil
		}
	}
	assert.NoError(t, firstFailure("TinySources", needs(64)))
	assert.ErrorContains(t, firstFailure("Classic", needs(2*heapSize)), "too small")
}
