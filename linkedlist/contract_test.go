package linkedlist_test

import (
	"testing"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/linkedlist"
)

func factory(opts ...linkedlist.Option) alloctest.Factory {
	return func(src alloc.Source) (alloc.Allocator, error) { return linkedlist.New(src, opts...) }
}

var (
	merging = factory()
	plain   = factory(linkedlist.WithoutMerging())
)

func TestContractMerging(t *testing.T) { alloctest.Run(t, merging) }
func TestContractPlain(t *testing.T)   { alloctest.Run(t, plain, alloctest.NeverMerges()) }

func FuzzMerging(f *testing.F) { alloctest.Fuzz(f, merging) }
func FuzzPlain(f *testing.F)   { alloctest.Fuzz(f, plain, alloctest.NeverMerges()) }
