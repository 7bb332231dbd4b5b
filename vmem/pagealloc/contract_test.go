//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package pagealloc

import (
	"errors"
	"testing"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/internal/host"
)

const suiteSize = 2 * mib

// owner is a heap whose region alloctest closes.
type owner struct {
	*Heap
	close func() error
}

func (o owner) Close() error { return o.close() }

func factory(t testing.TB, on backing, opts ...Option) alloctest.Factory {
	open(t, on, suiteSize) // skips the test where the host has no such backing
	return func(alloc.Source) (alloc.Allocator, error) {
		region, closeRegion, err := on(suiteSize)
		if err != nil {
			return nil, err
		}
		h, err := New(region, opts...)
		if err != nil {
			return nil, errors.Join(err, closeRegion())
		}
		return owner{h, closeRegion}, nil
	}
}

func TestContract(t *testing.T) {
	eachBacking(t, func(t *testing.T, on backing) {
		for name, opts := range variants {
			t.Run(name, func(t *testing.T) {
				alloctest.Run(t, factory(t, on, opts...), alloctest.OwnMemory(suiteSize))
			})
		}
	})
}

func TestContractOnLargeHostPages(t *testing.T) {
	eachBacking(t, func(t *testing.T, on backing) {
		for _, size := range []uintptr{16 << 10, 64 << 10} {
			t.Run("", func(t *testing.T) {
				t.Cleanup(host.ForcePageSize(size))
				alloctest.Run(t, factory(t, on, WithCache(2*size)), alloctest.OwnMemory(suiteSize))
			})
		}
	})
}

func FuzzShared(f *testing.F) {
	alloctest.Fuzz(f, factory(f, shared, WithCache(128<<10)), alloctest.OwnMemory(suiteSize))
}

func FuzzPrivate(f *testing.F) {
	alloctest.Fuzz(f, factory(f, private), alloctest.OwnMemory(suiteSize))
}

func FuzzGuarded(f *testing.F) {
	alloctest.Fuzz(f, factory(f, private, WithGuard(8)), alloctest.OwnMemory(suiteSize))
}
