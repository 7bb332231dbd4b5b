package implicit_test

import (
	"testing"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/linkedlist/fit"
	"github.com/heapwright/heapwright/linkedlist/implicit"
)

func factory(opts ...implicit.Option) alloctest.Factory {
	return func(src alloc.Source) (alloc.Allocator, error) { return implicit.New(src, opts...) }
}

var (
	firstFit        = factory()
	nextFit         = factory(implicit.WithFit(fit.Next))
	bestFit         = factory(implicit.WithFit(fit.Best))
	unsplit         = factory(implicit.WithoutSplitting())
	deferred        = factory(implicit.WithDeferredMerging())
	deferredNextFit = factory(implicit.WithDeferredMerging(), implicit.WithFit(fit.Next))
	deferredUnsplit = factory(implicit.WithDeferredMerging(), implicit.WithoutSplitting(), implicit.WithFit(fit.Best))
)

func TestContractFirstFit(t *testing.T)        { alloctest.Run(t, firstFit) }
func TestContractNextFit(t *testing.T)         { alloctest.Run(t, nextFit) }
func TestContractBestFit(t *testing.T)         { alloctest.Run(t, bestFit) }
func TestContractUnsplit(t *testing.T)         { alloctest.Run(t, unsplit) }
func TestContractDeferred(t *testing.T)        { alloctest.Run(t, deferred) }
func TestContractDeferredNextFit(t *testing.T) { alloctest.Run(t, deferredNextFit) }
func TestContractDeferredUnsplit(t *testing.T) { alloctest.Run(t, deferredUnsplit) }

func FuzzFirstFit(f *testing.F)        { alloctest.Fuzz(f, firstFit) }
func FuzzNextFit(f *testing.F)         { alloctest.Fuzz(f, nextFit) }
func FuzzBestFit(f *testing.F)         { alloctest.Fuzz(f, bestFit) }
func FuzzUnsplit(f *testing.F)         { alloctest.Fuzz(f, unsplit) }
func FuzzDeferred(f *testing.F)        { alloctest.Fuzz(f, deferred) }
func FuzzDeferredNextFit(f *testing.F) { alloctest.Fuzz(f, deferredNextFit) }
func FuzzDeferredUnsplit(f *testing.F) { alloctest.Fuzz(f, deferredUnsplit) }
