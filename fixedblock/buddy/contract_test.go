package buddy_test

import (
	"testing"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/fixedblock/buddy"
)

func build(src alloc.Source) (alloc.Allocator, error) { return buddy.New(src) }

func TestContract(t *testing.T) { alloctest.Run(t, build) }

func FuzzHeap(f *testing.F) { alloctest.Fuzz(f, build) }
