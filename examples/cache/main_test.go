//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/alloc/checked"
	"github.com/heapwright/heapwright/offheap"
)

func TestRunPrintsARowForEachHeap(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(&out, 20_000))
	assert.Regexp(t, `(?m)^Go +\S+s +(\d+ MiB|unknown) .* \d+\noffheap +\S+s `, out.String())
	if runtime.GOOS == "linux" {
		assert.NotContains(t, out.String(), "unknown")
	}
	assert.Error(t, run(&out, 0))
}

func TestTheWorkloadNoticesAWrongValue(t *testing.T) {
	assert.ErrorContains(t, exercise(mapCache{}, 100), "wrong value")
}

func TestTableAgreesWithAMapWhicheverAllocationFails(t *testing.T) {
	heap, err := offheap.New()
	require.NoError(t, err)
	t.Cleanup(func() { heap.Close() })

	alloctest.FailEach(t, checked.ForTest(t, heap), func(a alloc.Allocator) error {
		table, err := newTable(a, 3)
		if err != nil {
			return err
		}
		defer free(table)
		want := mapCache{}
		for i := range 30 {
			key, value := []byte(strings.Repeat("k", i%11)), fmt.Append(nil, i*i)
			if table.set(key, value) == nil {
				require.NoError(t, want.set(key, value))
			}
		}
		for i := range 12 {
			key := []byte(strings.Repeat("k", i))
			got, ok := table.get(key, nil)
			assert.Equal(t, want[string(key)], got)
			assert.Equal(t, got != nil, ok)
		}
		return nil
	})
}

func free(t *table) {
	for _, link := range t.chains {
		for e := link.Get(); e != nil; e = link.Get() {
			link = e.next
			alloc.FreeSlice(t.a, e.data.Get())
			alloc.Delete(t.a, e)
		}
	}
	alloc.FreeSlice(t.a, t.chains)
}
