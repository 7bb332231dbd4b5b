package trace_test

import (
	"context"
	"math/bits"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unsafe"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench/trace"
)

func TestReplayMakesEachCallAndWritesEachBlock(t *testing.T) {
	text, want := randomTrace(1, 5000)
	r := trace.NewReplayer(read(t, text))
	for range 2 {
		var s spy
		require.NoError(t, r.Run(t.Context(), &s))
		assert.Equal(t, want, s.calls)
		assert.False(t, slices.ContainsFunc(s.blocks, func(b *byte) bool { return *b == 0 }))
	}
}

func TestReplayPassesSizesOver4GiB(t *testing.T) {
	if bits.UintSize < 64 {
		t.Skip("they do not fit in a uintptr")
	}
	var s spy
	require.NoError(t, trace.NewReplayer(read(t, "a 0 5000000000\nr 0 6000000000\n")).Run(t.Context(), &s))
	assert.Equal(t, "a 0 5000000000", s.calls[0].String())
	assert.Equal(t, "r 0 6000000000", s.calls[1].String())
	assert.Equal(t, []uintptr{s.calls[0].Size, s.calls[1].Size}, []uintptr{s.calls[1].Old, s.calls[2].Old})
}

func TestReplayAllocatesNothingAndLeavesTheHeapEmpty(t *testing.T) {
	text, _ := randomTrace(2, 3000)
	r, heap := trace.NewReplayer(read(t, text)), newHeap(t, 1<<20)
	assert.Zero(t, testing.AllocsPerRun(3, func() { require.NoError(t, r.Run(context.Background(), heap)) }))
	assert.Zero(t, heap.Stats().Blocks)
	assert.NoError(t, heap.Check())
}

func TestReplaySaysWhereItStopped(t *testing.T) {
	text, calls := randomTrace(3, 3000)
	r := trace.NewReplayer(read(t, text))
	for i := 0; i < len(calls); i += 47 {
		if calls[i].Kind != trace.Free {
			var stop *trace.ReplayError
			require.ErrorAs(t, r.Run(t.Context(), &spy{failAt: i + 1}), &stop)
			require.Equal(t, trace.ReplayError{Name: "t.rep", Done: i, Err: alloc.ErrOutOfMemory}, *stop)
		}
	}
}

func TestReplaysStopSoonAfterTheirContext(t *testing.T) {
	tr := read(t, strings.Repeat("a 0 8\nf 0\n", 5000))
	for _, run := range []func(context.Context, alloc.Allocator) error{
		trace.NewReplayer(tr).Run,
		func(ctx context.Context, a alloc.Allocator) error { return tr.Verify(ctx, a, nil) },
	} {
		ctx, cancel := context.WithCancel(t.Context())
		heap := newHeap(t, 1024)
		err := run(ctx, faulty{Allocator: heap, alloc: func(l alloc.Layout) (unsafe.Pointer, error) {
			cancel()
			return heap.Alloc(l)
		}})
		var stop *trace.ReplayError
		require.ErrorAs(t, err, &stop)
		assert.ErrorIs(t, err, context.Canceled)
		assert.InDelta(t, 1000, stop.Done, 24)
	}
}

// forgetful keeps no block alive, and counts those that survive a collection
// before each allocation.
type forgetful struct {
	alloc.Allocator
	blocks []weak.Pointer[[64]byte]
	alive  []int
}

func (*forgetful) Collected()                        {}
func (*forgetful) Free(unsafe.Pointer, alloc.Layout) {}

func (f *forgetful) Alloc(alloc.Layout) (unsafe.Pointer, error) {
	runtime.GC()
	f.blocks = slices.DeleteFunc(f.blocks, func(w weak.Pointer[[64]byte]) bool { return w.Value() == nil })
	f.alive = append(f.alive, len(f.blocks))
	b := new([64]byte)
	f.blocks = append(f.blocks, weak.Make(b))
	return unsafe.Pointer(b), nil
}

func TestCollectedBlocksLiveExactlyUntilFreed(t *testing.T) {
	var f forgetful
	tr := read(t, "a 0 64\na 1 64 16\na 2 64\nf 0\nf 1\nf 2\na 3 64\n")
	require.NoError(t, trace.NewReplayer(tr).Run(t.Context(), &f))
	assert.Equal(t, []int{0, 1, 2, 0}, f.alive)
}

func TestVerifyShowsEachStep(t *testing.T) {
	text, _ := randomTrace(4, 3000)
	tr := read(t, text+"a 1 200000\nr 1 300000\nr 1 70000\n")
	var seen []trace.Op
	at := map[int]unsafe.Pointer{}
	require.NoError(t, tr.Verify(t.Context(), newHeap(t, 1<<20), func(s trace.Step) {
		require.True(t, at[s.Slot] == s.From && (s.To == nil) == (s.Kind == trace.Free))
		seen, at[s.Slot] = append(seen, s.Op), s.To
	}))
	assert.Equal(t, ops(tr), seen)
}

func TestVerifyCatchesBrokenAllocators(t *testing.T) {
	tr := read(t, "a 0 100000\na 1 100000\nr 0 150000\nr 1 50\n")
	// second changes the second block, given the first.
	second := func(change func(first, p unsafe.Pointer) unsafe.Pointer) faulty {
		heap := newHeap(t, 1<<20)
		var blocks []unsafe.Pointer
		return faulty{Allocator: heap, alloc: func(l alloc.Layout) (unsafe.Pointer, error) {
			p, err := heap.Alloc(l)
			if blocks = append(blocks, p); len(blocks) == 2 {
				p = change(blocks[0], p)
			}
			return p, err
		}}
	}
	heap := newHeap(t, 1<<20)
	for want, a := range map[string]faulty{
		`operation 2: corrupt block: "a 1 100000" gave 0x0,`: second(func(_, _ unsafe.Pointer) unsafe.Pointer { return nil }),
		"not aligned to 8":            second(func(_, p unsafe.Pointer) unsafe.Pointer { return unsafe.Add(p, 4) }),
		`"r 0 150000", byte 99992 of`: second(func(first, _ unsafe.Pointer) unsafe.Pointer { return unsafe.Add(first, 99992) }),
		`"r 0 150000", byte 70000 of`: second(func(first, p unsafe.Pointer) unsafe.Pointer {
			*(*byte)(unsafe.Add(first, 70000))++
			return p
		}),
		`"r 0 150000", byte 0 of`: {Allocator: heap, realloc: func(_ unsafe.Pointer, _ alloc.Layout, size uintptr) (unsafe.Pointer, error) {
			return heap.Alloc(alloc.Layout{Size: size})
		}},
	} {
		err := tr.Verify(t.Context(), a, nil)
		assert.ErrorIs(t, err, trace.ErrCorrupt)
		assert.ErrorContains(t, err, want)
	}
}

func TestVerifyChecksBytesAsTheyAreGivenUp(t *testing.T) {
	for _, last := range []string{"f 0", "r 0 8"} {
		err := read(t, "a 0 64\n"+last).Verify(t.Context(), newHeap(t, 1024), func(s trace.Step) {
			*(*byte)(unsafe.Add(s.To, 63))++
		})
		assert.ErrorContains(t, err, `operation 2: corrupt block: at "`+last+`", byte 63`)
	}
}

func TestVerifyPassesOnTheAllocatorsError(t *testing.T) {
	assert.ErrorIs(t, read(t, "a 0 8\nr 0 2000\n").Verify(t.Context(), newHeap(t, 1024), nil), alloc.ErrOutOfMemory)
}
