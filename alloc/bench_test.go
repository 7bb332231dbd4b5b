//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package alloc_test

import (
	"testing"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/offheap"
)

type quad struct{ A, B, C, D int64 }

var escaped *quad

func newLocal(b *testing.B) *offheap.Local {
	heap, err := offheap.New()
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { heap.Close() })
	local := heap.Local()
	b.ReportAllocs()
	b.ResetTimer()
	return local
}

//go:noinline
func opaque(a alloc.Allocator) alloc.Allocator { return a }

// BenchmarkNewDelete compares a 32-byte struct from Go's new with one from an
// offheap.Local, held by its concrete type and in an interface. The loops count
// to b.N, as b.Loop adds work of its own to an operation this short.
func BenchmarkNewDelete(b *testing.B) {
	b.Run("alloc=go", func(b *testing.B) {
		b.ReportAllocs()
		for range b.N {
			escaped = new(quad)
		}
	})
	b.Run("alloc=Local", func(b *testing.B) {
		local := newLocal(b)
		for range b.N {
			p, err := alloc.New[quad](local)
			if err != nil {
				b.Fatal(err)
			}
			escaped = p
			alloc.Delete(local, p)
		}
	})
	b.Run("alloc=interface", func(b *testing.B) {
		a := opaque(newLocal(b))
		for range b.N {
			p, err := alloc.New[quad](a)
			if err != nil {
				b.Fatal(err)
			}
			escaped = p
			alloc.Delete(a, p)
		}
	})
	escaped = nil
}

func BenchmarkCloneString(b *testing.B) {
	local := newLocal(b)
	for range b.N {
		s, err := alloc.CloneString(local, "a key of 24 bytes in all")
		if err != nil {
			b.Fatal(err)
		}
		alloc.FreeString(local, s)
	}
}
