//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package docs_test

import (
	"errors"
	"expvar"
	"fmt"
	"log"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/alloc/checked"
	"github.com/heapwright/heapwright/offheap"
)

// The code of guide.md.

func newHeap(t *testing.T) *offheap.Heap {
	heap, err := offheap.New()
	require.NoError(t, err)
	t.Cleanup(func() { heap.Close() })
	return heap
}

func valuesAndSlices() error {
	heap, err := offheap.New()
	if err != nil {
		return err
	}
	defer heap.Close()

	type point struct{ X, Y float64 }
	p, err := alloc.New[point](heap)
	if err != nil {
		return err
	}
	defer alloc.Delete(heap, p)
	p.X = 3

	path, err := alloc.MakeSlice[point](heap, 0, 2)
	if err != nil {
		return err
	}
	defer func() { alloc.FreeSlice(heap, path) }() // Append may move it, so read path late.
	if path, err = alloc.Append(heap, path, *p, *p, point{Y: 4}); err != nil {
		return err
	}
	fmt.Println(path) // [{3 0} {3 0} {0 4}]
	return nil
}

func Example_valuesAndSlices() {
	if err := valuesAndSlices(); err != nil {
		log.Fatal(err)
	}
	// Output: [{3 0} {3 0} {0 4}]
}

type node struct {
	name     alloc.String
	parent   alloc.Ptr[node]
	children alloc.Slice[alloc.Ptr[node]]
}

func addChild(a alloc.Allocator, parent *node, name string) (*node, error) {
	child, err := alloc.New[node](a)
	if err != nil {
		return nil, err
	}
	child.parent = alloc.PtrTo(parent)
	if child.name, err = alloc.CloneString(a, name); err != nil {
		freeTree(a, child)
		return nil, err
	}
	if err := parent.children.Append(a, alloc.PtrTo(child)); err != nil {
		freeTree(a, child)
		return nil, err
	}
	return child, nil
}

func freeTree(a alloc.Allocator, n *node) {
	for _, child := range n.children.Get() {
		freeTree(a, child.Get())
	}
	alloc.FreeSlice(a, n.children.Get())
	alloc.FreeString(a, n.name)
	alloc.Delete(a, n)
}

func TestTheTreeKeepsItsNamesAndLinks(t *testing.T) {
	heap := newHeap(t)
	a := checked.ForTest(t, heap)
	root, err := alloc.New[node](a)
	require.NoError(t, err)
	defer freeTree(a, root)
	for _, name := range []string{"bin", "etc", "usr"} {
		_, err := addChild(a, root, name)
		require.NoError(t, err)
	}
	usr := root.children.Get()[2].Get()
	lib, err := addChild(a, usr, "lib")
	require.NoError(t, err)
	assert.Equal(t, "usr/lib", lib.parent.Get().name.View()+"/"+lib.name.View())
	assert.Same(t, root, usr.parent.Get())
}

func TestTheTreeLeaksNothingWhenMemoryRunsOut(t *testing.T) {
	heap := newHeap(t)
	alloctest.FailEach(t, checked.ForTest(t, heap), func(a alloc.Allocator) error {
		root, err := alloc.New[node](a)
		if err != nil {
			return err
		}
		defer freeTree(a, root)
		_, err = addChild(a, root, "usr")
		return err
	})
}

func Example_local() {
	heap, err := offheap.New()
	if err != nil {
		log.Fatal(err)
	}
	defer heap.Close()

	local := heap.Local() // for this goroutine alone
	defer local.Close()
	count, err := alloc.New[int](local)

	if err != nil {
		log.Fatal(err)
	}
	alloc.Delete(heap, count)
	fmt.Println(heap.Stats().Blocks)
	// Output: 0
}

func limits() error {
	const budget, offHeapShare = 1 << 30, 768 << 20
	debug.SetMemoryLimit(budget - offHeapShare) // or GOMEMLIMIT=256MiB
	heap, err := offheap.New(offheap.WithLimit(offHeapShare))
	if err != nil {
		return err
	}
	defer heap.Close()

	_, err = alloc.MakeSlice[byte](heap, 0, budget)
	fmt.Println(errors.Is(err, alloc.ErrOutOfMemory)) // true
	return nil
}

func Example_limits() {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))
	if err := limits(); err != nil {
		log.Fatal(err)
	}
	// Output: true
}

func TestMetricsCanBePublished(t *testing.T) {
	if expvar.Get("offheap") != nil {
		t.Skip("a name can be published once in a process")
	}
	heap := newHeap(t)
	expvar.Publish("offheap", expvar.Func(func() any { return heap.Metrics() }))
	_, err := alloc.New[[32]byte](heap)
	require.NoError(t, err)
	assert.Contains(t, expvar.Get("offheap").String(), `{"Blocks":1,"InUse":32,"Footprint":`)
}

func TestALeakShowsInTheReport(t *testing.T) {
	a, err := checked.New(newHeap(t))
	require.NoError(t, err)
	root, err := alloc.New[node](a)
	require.NoError(t, err)
	defer freeTree(a, root)
	_, err = addChild(a, root, "usr")
	require.NoError(t, err)

	var report strings.Builder
	for _, leak := range a.Leaks() {
		fmt.Fprintln(&report, leak)
	}
	assert.Equal(t, 3, strings.Count(report.String(), ".addChild\n"))
}
