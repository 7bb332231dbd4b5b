// Package alloctest checks that an allocator keeps the contract of package alloc.
//
// One call tests an allocator, in the manner of testing/fstest:
//
//	func TestContract(t *testing.T) {
//		alloctest.Run(t, func(src alloc.Source) (alloc.Allocator, error) {
//			return mine.New(src)
//		})
//	}
//
// The suite builds many allocators, over sources that are clean and dirty,
// aligned and not, tiny, growing, and failing to grow: buffers, and regions of
// package vmem where the host has them. A model follows each allocator. It knows
// every live block and the pattern written into it, so it sees overlap,
// misalignment and lost bytes. Guard bytes round each buffer show a write
// outside it. All choices are seeded, so a failure repeats.
//
// If the allocator has a method Check() error, the suite calls it as it goes.
// If it has a method Close() error, the suite calls it at the end of each case.
//
// [FailNth] and [FailEach] are for an allocator's clients: they make
// allocations fail, so that out-of-memory paths get tested.
package alloctest

import (
	"testing"

	"github.com/heapwright/heapwright/alloc"
)

// Factory builds the allocator under test over src. It may return an error
// for a source of under 1 KiB.
type Factory func(src alloc.Source) (alloc.Allocator, error)

// Option tells the suite how a design departs from the usual.
type Option func(*suite)

// NeverMerges exempts a design from rule 7: once every block is freed, the
// largest block that fitted at first need not fit again.
func NeverMerges() Option { return func(s *suite) { s.neverMerges = true } }

// NoReuse is for a design that reuses nothing while any block is live, as the
// plain bump allocator does. It must then run out of memory in the classic
// case with one long-lived block.
func NoReuse() Option { return func(s *suite) { s.noReuse = true } }

// Only is for a design that serves no size or alignment above max's. It must
// refuse those with [alloc.ErrInvalidLayout].
func Only(max alloc.Layout) Option {
	return func(s *suite) { s.only = &alloc.Layout{Size: max.Size, Align: alignOf(max)} }
}

// OwnMemory is for an allocator that ignores its source and brings about size
// bytes of its own. The suite exhausts them, so keep them to some megabytes.
func OwnMemory(size uintptr) Option { return func(s *suite) { s.ownMemory = size } }

// Concurrent is for a goroutine-safe allocator. The suite then also uses it
// from several goroutines, which free each other's blocks.
func Concurrent() Option { return func(s *suite) { s.concurrent = true } }

// Run checks the whole contract, with one subtest for each case.
func Run(t *testing.T, build Factory, opts ...Option) {
	t.Helper()
	for _, c := range newSuite(build, opts).cases() {
		t.Run(c.name, func(t *testing.T) {
			if err := catch(c.run); err != nil {
				t.Fatal(err)
			}
		})
	}
}

// Fuzz drives the model of [Run] with sequences of operations that the fuzzer
// chooses. It adds seeds, which a plain go test runs.
func Fuzz(f *testing.F, build Factory, opts ...Option) {
	f.Helper()
	s := newSuite(build, opts)
	kinds := s.sources()
	for i := range kinds {
		f.Add(uint8(i), randomScript(uint64(i), 64))
	}
	f.Fuzz(func(t *testing.T, kind uint8, script []byte) {
		source := kinds[int(kind)%len(kinds)]
		if err := catch(func() { s.playScript(source, script) }); err != nil {
			t.Fatalf("on a %s source: %v", source.name, err)
		}
	})
}
