package explicit_test

import (
	"testing"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/linkedlist/explicit"
	"github.com/heapwright/heapwright/linkedlist/fit"
)

func factory(opts ...explicit.Option) alloctest.Factory {
	return func(src alloc.Source) (alloc.Allocator, error) { return explicit.New(src, opts...) }
}

var (
	firstFit       = factory()
	nextFit        = factory(explicit.WithFit(fit.Next))
	bestFit        = factory(explicit.WithFit(fit.Best))
	sortedFirstFit = factory(explicit.WithAddressOrder())
	sortedNextFit  = factory(explicit.WithAddressOrder(), explicit.WithFit(fit.Next))
	sortedBestFit  = factory(explicit.WithAddressOrder(), explicit.WithFit(fit.Best))
)

func TestContractFirstFit(t *testing.T)       { alloctest.Run(t, firstFit) }
func TestContractNextFit(t *testing.T)        { alloctest.Run(t, nextFit) }
func TestContractBestFit(t *testing.T)        { alloctest.Run(t, bestFit) }
func TestContractSortedFirstFit(t *testing.T) { alloctest.Run(t, sortedFirstFit) }
func TestContractSortedNextFit(t *testing.T)  { alloctest.Run(t, sortedNextFit) }
func TestContractSortedBestFit(t *testing.T)  { alloctest.Run(t, sortedBestFit) }

func FuzzFirstFit(f *testing.F)       { alloctest.Fuzz(f, firstFit) }
func FuzzNextFit(f *testing.F)        { alloctest.Fuzz(f, nextFit) }
func FuzzBestFit(f *testing.F)        { alloctest.Fuzz(f, bestFit) }
func FuzzSortedFirstFit(f *testing.F) { alloctest.Fuzz(f, sortedFirstFit) }
func FuzzSortedNextFit(f *testing.F)  { alloctest.Fuzz(f, sortedNextFit) }
func FuzzSortedBestFit(f *testing.F)  { alloctest.Fuzz(f, sortedBestFit) }
