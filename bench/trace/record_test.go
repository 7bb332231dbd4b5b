package trace_test

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/bench/trace"
	"github.com/heapwright/heapwright/linkedlist"
)

func recorded(t *testing.T, r *trace.Recorder) string {
	t.Helper()
	tr, err := r.Trace("recorded")
	require.NoError(t, err)
	return written(t, tr)
}

func TestRecorderKeepsTheContract(t *testing.T) {
	alloctest.Run(t, func(src alloc.Source) (alloc.Allocator, error) {
		heap, err := linkedlist.New(src)
		return trace.NewRecorder(heap), err
	}, alloctest.Concurrent())
}

func TestRecordingOfAReplayIsTheSameTrace(t *testing.T) {
	text, _ := randomTrace(5, 5000)
	tr := read(t, text)
	r := trace.NewRecorder(newHeap(t, 1<<20))
	require.NoError(t, trace.NewReplayer(tr).Run(t.Context(), r))
	assert.Equal(t, written(t, tr), recorded(t, r))
}

func TestRecorderLeavesOutWhatDidNothing(t *testing.T) {
	heap := newHeap(t, 1024)
	small := alloc.Layout{Size: 8}
	must := func(p unsafe.Pointer, err error) unsafe.Pointer {
		require.NoError(t, err)
		return p
	}
	older, resized := must(heap.Alloc(small)), must(heap.Alloc(small))
	r := trace.NewRecorder(heap)
	r.Free(must(r.Alloc(alloc.Layout{})), alloc.Layout{})
	r.Free(older, small)
	p := must(r.Realloc(nil, alloc.Layout{Align: 32}, 8))
	_, err := r.Realloc(p, alloc.Layout{Size: 8, Align: 32}, 5000)
	require.Error(t, err)
	_, err = r.Alloc(alloc.Layout{Size: 5000})
	require.Error(t, err)
	must(r.Realloc(resized, small, 24))
	must(r.Realloc(p, alloc.Layout{Size: 8, Align: 32}, 0))
	assert.Equal(t, "1\n2\n4\n32\na 0 8 32\na 1 24\nf 0\nf 1\n", recorded(t, r))
}

func TestRecordingGoesOnAfterATraceIsTaken(t *testing.T) {
	r := trace.NewRecorder(newHeap(t, 1024))
	assert.Zero(t, read(t, recorded(t, r)).Len())
	p, err := r.Alloc(alloc.Layout{Size: 8})
	require.NoError(t, err)
	early, err := r.Trace("early")
	require.NoError(t, err)
	_, err = r.Realloc(p, alloc.Layout{Size: 8}, 16)
	require.NoError(t, err)
	assert.Equal(t, "1\n1\n3\n16\na 0 8\nr 0 16\nf 0\n", recorded(t, r))
	assert.Equal(t, "1\n1\n2\n8\na 0 8\nf 0\n", written(t, early))
}

func TestRecorderInfersAFreeFromAnAddressUsedAgain(t *testing.T) {
	heap := newHeap(t, 1024)
	r := trace.NewRecorder(heap)
	for range 2 {
		p, err := r.Alloc(alloc.Layout{Size: 8})
		require.NoError(t, err)
		heap.Free(p, alloc.Layout{Size: 8})
	}
	assert.Equal(t, "1\n1\n4\n8\na 0 8\nf 0\na 0 8\nf 0\n", recorded(t, r))
}
