package offheap_test

import (
	"sync"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
	bytefill "github.com/heapwright/heapwright/internal/fill"
	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/offheap"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// handle is what a Heap and a Local have in common.
type handle interface {
	alloc.Allocator
	AllocZeroed(alloc.Layout) (unsafe.Pointer, error)
	Malloc(uintptr) (unsafe.Pointer, error)
	ReallocPointer(unsafe.Pointer, uintptr) (unsafe.Pointer, error)
	FreePointer(unsafe.Pointer)
	UsableSize(unsafe.Pointer) uintptr
}

func newHeap(t testing.TB, opts ...offheap.Option) *offheap.Heap {
	t.Helper()
	h, err := offheap.New(opts...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, h.Close()) })
	return h
}

// eachHandle runs a test on a new heap through the Heap itself, and on another
// through a Local.
func eachHandle(t *testing.T, test func(*testing.T, *offheap.Heap, handle), opts ...offheap.Option) {
	t.Run("Heap", func(t *testing.T) {
		h := newHeap(t, opts...)
		test(t, h, h)
		require.NoError(t, h.Check())
	})
	t.Run("Local", func(t *testing.T) {
		h := newHeap(t, opts...)
		l := h.Local()
		defer l.Close()
		test(t, h, l)
		require.NoError(t, h.Check())
	})
}

func sized(size uintptr) alloc.Layout { return alloc.Layout{Size: size} }

func mustAlloc(t testing.TB, a alloc.Allocator, size uintptr) unsafe.Pointer {
	p, err := a.Alloc(sized(size))
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
	return p
}

// allocMany allocates and fills n blocks.
func allocMany(t testing.TB, a alloc.Allocator, n int, size uintptr) []unsafe.Pointer {
	blocks := make([]unsafe.Pointer, n)
	for i := range blocks {
		blocks[i] = mustAlloc(t, a, size)
		fill(blocks[i], size, 0xA5)
	}
	return blocks
}

// exhaust allocates until the heap is out of memory.
func exhaust(t *testing.T, a alloc.Allocator, size uintptr) (blocks []unsafe.Pointer) {
	for {
		p, err := a.Alloc(sized(size))
		if err != nil {
			require.ErrorIs(t, err, alloc.ErrOutOfMemory)
			return blocks
		}
		blocks = append(blocks, p)
	}
}

func freeAll(a handle, blocks []unsafe.Pointer) {
	for _, p := range blocks {
		a.FreePointer(p)
	}
}

func fill(p unsafe.Pointer, size uintptr, value byte) {
	bytefill.Set(contract.Bytes(p, size), value)
}

func holds(p unsafe.Pointer, size uintptr, value byte) bool {
	return bytefill.FirstOther(contract.Bytes(p, size), value) < 0
}

var emulated = sync.OnceValue(host.ReservingCostsMemory)

func resident(t *testing.T) int {
	n, ok := host.Resident()
	if !ok || emulated() {
		t.Skip("the host does not report the true resident memory")
	}
	return int(n)
}
