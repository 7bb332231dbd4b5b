package offheap_test

import (
	"testing"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/offheap"
)

const suiteLimit = 4 * mib

func buildHeap(alloc.Source) (alloc.Allocator, error) {
	return offheap.New(offheap.WithLimit(suiteLimit))
}

// owningLocal gives the suite a Local with its heap's Check and Close.
type owningLocal struct {
	*offheap.Local
	heap *offheap.Heap
}

func (o owningLocal) Check() error { return o.heap.Check() }
func (o owningLocal) Close() error { return o.heap.Close() }

func buildLocal(opts ...offheap.Option) alloctest.Factory {
	return func(alloc.Source) (alloc.Allocator, error) {
		h, err := offheap.New(append(opts, offheap.WithLimit(suiteLimit))...)
		if err != nil {
			return nil, err
		}
		return owningLocal{h.Local(), h}, nil
	}
}

func TestHeapKeepsTheContract(t *testing.T) {
	alloctest.Run(t, buildHeap, alloctest.OwnMemory(suiteLimit), alloctest.Concurrent())
}

func TestLocalKeepsTheContract(t *testing.T) {
	alloctest.Run(t, buildLocal(), alloctest.OwnMemory(suiteLimit))
}

func TestHeapThatRetainsNothingKeepsTheContract(t *testing.T) {
	alloctest.Run(t, buildLocal(offheap.WithRetain(0)), alloctest.OwnMemory(suiteLimit))
}

func FuzzHeap(f *testing.F)  { alloctest.Fuzz(f, buildHeap, alloctest.OwnMemory(suiteLimit)) }
func FuzzLocal(f *testing.F) { alloctest.Fuzz(f, buildLocal(), alloctest.OwnMemory(suiteLimit)) }
