package alloctest

import (
	"errors"

	"github.com/heapwright/heapwright/alloc"
)

// The four classic cases of a kernel heap, on 100 KiB.

const wordSize = 8

func simpleAllocations(m *model) {
	m.mustAlloc(m.layout(wordSize, 0))
	m.mustAlloc(m.layout(wordSize, 0))
}

// largeVector doubles a block until it holds 1,000 words.
func largeVector(m *model) {
	full := m.layout(1000*wordSize, 0)
	b := m.mustAlloc(m.layout(wordSize, 0))
	for b.Size < full.Size {
		var err error
		if b, err = m.realloc(b, m.layout(2*b.Size, 0).Size); err != nil {
			failf("doubling the %v: %v", b, err)
		}
	}
}

func manyBlocks(m *model) {
	if err := m.churn(); err != nil {
		failf("freed memory is not reused: %v", err)
	}
}

func manyBlocksOneLongLived(m *model) {
	m.mustAlloc(m.layout(wordSize, 0))
	switch err := m.churn(); {
	case m.noReuse && !errors.Is(err, alloc.ErrOutOfMemory):
		failf("a design that is tested with NoReuse must run out of memory, but the error is %v", err)
	case !m.noReuse && err != nil:
		failf("freed memory is not reused while another block is live: %v", err)
	}
}

// churn allocates and frees as many blocks as the heap has bytes. On its own
// memory, which is larger, an allocator gets fewer and larger blocks.
func (m *model) churn() error {
	pairs, l := heapSize, m.layout(wordSize, 0)
	if m.ownMemory != 0 {
		pairs, l = 2048, m.layout(max(m.ownMemory/1024, 1), 0)
	}
	for i := range pairs {
		// The model's checks would take most of the time, so it sees a sample.
		if i%64 == 0 {
			b, err := m.alloc(l)
			if err != nil {
				return err
			}
			m.free(b)
			continue
		}
		p, err := m.a.Alloc(l)
		if err != nil {
			return err
		}
		m.a.Free(p, l)
	}
	return nil
}
