package trace_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench/trace"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/linkedlist"
)

func read(t testing.TB, text string) *trace.Trace {
	t.Helper()
	tr, err := trace.Read(strings.NewReader(text), "t.rep")
	require.NoError(t, err)
	return tr
}

func written(t testing.TB, tr *trace.Trace) string {
	t.Helper()
	var text strings.Builder
	n, err := tr.WriteTo(&text)
	require.NoError(t, err)
	require.EqualValues(t, text.Len(), n)
	return text.String()
}

func ops(tr *trace.Trace) []trace.Op { return slices.Collect(tr.Ops()) }

func gzipped(text string) string {
	var file bytes.Buffer
	z := gzip.NewWriter(&file)
	z.Write([]byte(text))
	z.Close()
	return file.String()
}

func newHeap(t testing.TB, size int) *linkedlist.Heap {
	t.Helper()
	h, err := linkedlist.New(alloc.Buffer(make([]byte, size)))
	require.NoError(t, err)
	return h
}

// randomTrace returns n operations or more as text with scattered ids, and the
// calls that they stand for, without slots.
func randomTrace(seed uint64, n int) (text string, calls []trace.Op) {
	type block struct {
		id          uint64
		size, align uintptr
	}
	r := rand.New(rand.NewPCG(seed, 0))
	var lines strings.Builder
	var live []block
	for len(calls) < n || len(live) > 0 {
		size := 1 + uintptr(r.IntN(200))
		choice := r.IntN(10)
		if len(calls) < n && (choice < 5 || len(live) == 0) {
			b := block{r.Uint64(), size, []uintptr{8, 8, 1, 64}[r.IntN(4)]}
			fmt.Fprintln(&lines, "a", b.id, size, b.align)
			live, calls = append(live, b), append(calls, trace.Op{Kind: trace.Alloc, Size: size, Align: b.align})
			continue
		}
		b := &live[r.IntN(len(live))]
		if choice == 5 {
			fmt.Fprintln(&lines, "r", b.id, size)
			calls = append(calls, trace.Op{Kind: trace.Realloc, Old: b.size, Size: size, Align: b.align})
			b.size = size
			continue
		}
		fmt.Fprintln(&lines, "f", b.id)
		calls = append(calls, trace.Op{Kind: trace.Free, Old: b.size, Align: b.align})
		*b, live = live[len(live)-1], live[:len(live)-1]
	}
	return lines.String(), calls
}

// spy notes its calls, and gives every block one byte, whatever its size.
type spy struct {
	alloc.Allocator
	calls  []trace.Op
	blocks []*byte
	failAt int // the number of the call that fails, from 1
}

func (s *spy) serve(call trace.Op) (unsafe.Pointer, error) {
	if s.calls = append(s.calls, call); len(s.calls) == s.failAt {
		return nil, alloc.ErrOutOfMemory
	}
	s.blocks = append(s.blocks, new(byte))
	return unsafe.Pointer(s.blocks[len(s.blocks)-1]), nil
}

func (s *spy) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	return s.serve(trace.Op{Kind: trace.Alloc, Size: l.Size, Align: l.Align})
}

func (s *spy) Realloc(_ unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	return s.serve(trace.Op{Kind: trace.Realloc, Old: l.Size, Size: size, Align: l.Align})
}

func (s *spy) Free(_ unsafe.Pointer, l alloc.Layout) {
	s.calls = append(s.calls, trace.Op{Kind: trace.Free, Old: l.Size, Align: l.Align})
}

// faulty is a heap with some of its methods replaced.
type faulty struct {
	alloc.Allocator
	alloc   func(alloc.Layout) (unsafe.Pointer, error)
	realloc func(unsafe.Pointer, alloc.Layout, uintptr) (unsafe.Pointer, error)
}

func (f faulty) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	if f.alloc != nil {
		return f.alloc(l)
	}
	return f.Allocator.Alloc(l)
}

func (f faulty) Realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	if f.realloc != nil {
		return f.realloc(p, l, size)
	}
	return contract.Move(f, p, l, size)
}
