package buffers_test

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"strings"
	"sync"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/alloc/buffers"
	"github.com/heapwright/heapwright/alloc/checked"
	"github.com/heapwright/heapwright/linkedlist"
)

func newHeap(t *testing.T) *linkedlist.Heap {
	heap, err := linkedlist.New(alloc.Buffer(bytes.Repeat([]byte{0xFF}, 128<<10)))
	require.NoError(t, err)
	return heap
}

func newArrow(t *testing.T, a alloc.Allocator) *buffers.Arrow {
	mem, err := buffers.NewArrow(a)
	require.NoError(t, err)
	return mem
}

func panicOf(f func()) (err error) {
	defer func() { err, _ = recover().(error) }()
	f()
	return nil
}

func TestArrowBuffersAreAlignedExactAndZeroedAsTheyGrow(t *testing.T) {
	for _, a := range []alloc.Allocator{newHeap(t), checked.ForTest(t, newHeap(t))} {
		mem := newArrow(t, a)
		b := mem.Allocate(5)
		want := make([]byte, 5)
		for _, size := range []int{100, 3, 64, 5000, 0, 1} {
			assert.Equal(t, want, b[:cap(b)])
			if len(b) > 0 {
				assert.Zero(t, uintptr(unsafe.Pointer(&b[0]))%64)
			}
			ones := bytes.Repeat([]byte{1}, len(b))
			want = make([]byte, size)
			copy(b, ones)
			copy(want, ones)
			b = mem.Reallocate(size, b)
			assert.Len(t, b, size)
		}
		mem.Free(b)
		assert.Zero(t, a.Stats().Blocks)
	}
}

func TestArrowTakesNilEmptyAndShortenedSlices(t *testing.T) {
	mem := newArrow(t, checked.ForTest(t, newHeap(t)))
	for _, empty := range [][]byte{nil, {}, mem.Allocate(0)} {
		mem.Free(empty)
		assert.Empty(t, mem.Reallocate(0, empty))
		b := mem.Reallocate(4, empty)
		copy(b, "abcd")
		b = mem.Reallocate(5, b[:2])
		assert.Equal(t, "ab\x00\x00\x00", string(b))
		mem.Free(b[:0])
	}
}

func TestArrowPanicsWithAnErrorAndWorksOn(t *testing.T) {
	mem := newArrow(t, checked.ForTest(t, newHeap(t)))
	b := append(mem.Allocate(4)[:0], "kept"...)
	assert.ErrorIs(t, panicOf(func() { mem.Allocate(1 << 20) }), alloc.ErrOutOfMemory)
	assert.ErrorIs(t, panicOf(func() { mem.Reallocate(1<<20, b) }), alloc.ErrOutOfMemory)
	assert.ErrorIs(t, panicOf(func() { mem.Allocate(-1) }), alloc.ErrInvalidLayout)
	assert.ErrorIs(t, panicOf(func() { mem.Reallocate(-1, b) }), alloc.ErrInvalidLayout)
	assert.Equal(t, "kept", string(b))
	mem.Free(b)
}

func TestArrowMakesAnyAllocatorGoroutineSafe(t *testing.T) {
	heap := newHeap(t)
	mem := newArrow(t, heap)
	var wg sync.WaitGroup
	for id := range byte(4) {
		wg.Go(func() {
			for size := 1; size < 500; size++ {
				b := mem.Allocate(size)
				b[0] = id
				b = mem.Reallocate(2*size, b)
				assert.Equal(t, id, b[0])
				mem.Free(b)
			}
		})
	}
	wg.Wait()
	assert.NoError(t, heap.Check())
	assert.Zero(t, heap.Stats().Blocks)
}

func TestAFreeAfterCloseNeverReachesTheAllocator(t *testing.T) {
	heap := newHeap(t)
	mem := newArrow(t, heap)
	pool, err := buffers.NewPool(heap, 64)
	require.NoError(t, err)
	b, pooled := mem.Allocate(64), pool.Get()
	require.NoError(t, mem.Close())
	require.NoError(t, pool.Close())

	mem.Free(b)
	pool.Put(pooled)
	assert.Equal(t, 2, heap.Stats().Blocks)
	assert.ErrorContains(t, panicOf(func() { mem.Allocate(1) }), "closed")
	assert.Nil(t, pool.Get())
}

// backend answers every request with itself, and uses no network.
type backend string

func (b backend) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(string(b)))}, nil
}

func TestAReverseProxyCopiesThroughThePoolEvenWhenMemoryRunsOut(t *testing.T) {
	body, runs := strings.Repeat("0123456789", 1000), 0
	alloctest.FailEach(t, checked.ForTest(t, newHeap(t)), func(a alloc.Allocator) error {
		runs++
		pool, err := buffers.NewPool(a, 1024)
		require.NoError(t, err)
		proxy := httputil.ReverseProxy{Rewrite: func(*httputil.ProxyRequest) {}, Transport: backend(body), BufferPool: pool}
		response := httptest.NewRecorder()
		proxy.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/", nil))
		assert.Equal(t, body, response.Body.String())
		return nil
	})
	assert.Equal(t, 2, runs, "one with the pool's buffer, one without")
}

func TestAdaptersAllocateNothingOnTheGoHeap(t *testing.T) {
	mem := newArrow(t, newHeap(t))
	pool, err := buffers.NewPool(newHeap(t), 64)
	require.NoError(t, err)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		mem.Free(mem.Reallocate(128, mem.Allocate(64)))
		pool.Put(pool.Get())
	}))
}

func TestConstructorsRefuseBadArguments(t *testing.T) {
	_, err := buffers.NewArrow(nil)
	assert.ErrorContains(t, err, "nil")
	_, err = buffers.NewPool(nil, 1)
	assert.ErrorContains(t, err, "nil")
	_, err = buffers.NewPool(newHeap(t), 0)
	assert.ErrorIs(t, err, alloc.ErrInvalidLayout)
}
