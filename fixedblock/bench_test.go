//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package fixedblock_test

import (
	"errors"
	"io/fs"
	"testing"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench/trace"
	"github.com/heapwright/heapwright/fixedblock"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/internal/fixture"
	"github.com/heapwright/heapwright/vmem"
)

// goHeap is make behind the interface.
type goHeap struct{}

func (goHeap) Collected()                        {}
func (goHeap) Free(unsafe.Pointer, alloc.Layout) {}
func (goHeap) Stats() alloc.Stats                { return alloc.Stats{} }

func (goHeap) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	return unsafe.Pointer(unsafe.SliceData(make([]byte, l.Size))), nil
}

func (g goHeap) Realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	return contract.Move(g, p, l, size)
}

// BenchmarkTrace replays two programs of small blocks on a warm heap, beside make.
func BenchmarkTrace(b *testing.B) {
	for _, name := range []string{"lua", "python"} {
		t, err := trace.Open("../bench/peers/traces/" + name + ".rep.gz")
		if errors.Is(err, fs.ErrNotExist) {
			b.Skip("the traces are in the module bench/peers, which only a clone has")
		}
		replay := func(a alloc.Allocator) func(*testing.B) {
			r := trace.NewReplayer(fixture.Must(t, err))
			return func(b *testing.B) {
				for i := range b.N + 1 {
					if err := r.Run(b.Context(), a); err != nil {
						b.Fatal(err)
					}
					if i == 0 {
						b.ResetTimer()
					}
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/float64(t.Len()), "ns/op")
			}
		}
		b.Run("trace="+name+"/design=make", replay(goHeap{}))
		b.Run("trace="+name+"/design=fixedblock", func(b *testing.B) {
			region := fixture.Must(vmem.Reserve(1 << 30))
			defer region.Close()
			replay(fixture.Must(fixedblock.New(region)))(b)
		})
	}
}
