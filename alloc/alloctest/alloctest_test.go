package alloctest

import (
	"testing"

	"github.com/heapwright/heapwright/alloc"
)

func TestACorrectAllocatorPasses(t *testing.T) { Run(t, buildReference) }

func TestALockedAllocatorPassesConcurrently(t *testing.T) {
	Run(t, func(src alloc.Source) (alloc.Allocator, error) {
		return alloc.NewLocked(newReference(src)), nil
	}, Concurrent())
}

func TestAnAllocatorWithItsOwnMemoryPasses(t *testing.T) {
	const size = 1 << 20
	Run(t, func(alloc.Source) (alloc.Allocator, error) {
		return newReference(alloc.Buffer(make([]byte, size))), nil
	}, OwnMemory(size))
}

func FuzzReference(f *testing.F) { Fuzz(f, buildReference) }
