package checked_test

import (
	"runtime"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/checked"
)

// descend allocates and frees under a stack that spells out path, as the
// recursion in a binary tree does.
func descend(a alloc.Allocator, path uint32) {
	switch {
	case path == 1:
		a.Free(allocSite(a, word), word)
	case path%2 == 0:
		descend(a, path/2)
	default:
		descend(a, (path-1)/2)
	}
}

func TestStacksAreForgottenWithTheirBlocks(t *testing.T) {
	const blocks, remembered = 1 << 13, 1 << 15
	h, _ := newHeap(t, checked.WithQuarantine(0))
	goHeap := func() int64 {
		for range remembered {
			descend(h, 1)
		}
		runtime.GC()
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	before := goHeap()
	for path := range uint32(blocks) {
		descend(h, blocks+path)
	}
	// Two stacks of 32 calls for each block would take four times this.
	bound := int64(blocks * 16 * unsafe.Sizeof(uintptr(0)))
	growth := goHeap() - before
	for try := 0; try < 20 && growth >= bound; try++ {
		growth = goHeap() - before // The runtime drops its table's entries in the background.
	}
	assert.Less(t, growth, bound)
	runtime.KeepAlive(h)
}

func TestACallThatFindsAnotherBlockDamagedLeavesItsOwnLive(t *testing.T) {
	for name, call := range map[string]func(*checked.Heap, unsafe.Pointer){
		"Free":    func(h *checked.Heap, p unsafe.Pointer) { h.Free(p, word) },
		"Realloc": func(h *checked.Heap, p unsafe.Pointer) { h.Realloc(p, word, 16) },
	} {
		t.Run(name, func(t *testing.T) {
			h, _ := newHeap(t, checked.WithQuarantine(100)) // room for one block
			stale, p := allocSite(h, word), allocSite(h, word)
			*(*uint64)(p) = 7
			h.Free(stale, word)
			poke(stale, 0)

			assert.Equal(t, checked.WriteAfterFree, misuseOf(t, func() { call(h, p) }).Kind)
			assert.Equal(t, uint64(7), *(*uint64)(p))
			assert.NotPanics(t, func() { h.Free(p, word) })
			assert.Empty(t, h.Leaks())
		})
	}
}
