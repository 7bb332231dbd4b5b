//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package checked_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc/checked"
	"github.com/heapwright/heapwright/linkedlist"
	"github.com/heapwright/heapwright/vmem"
)

func TestForTestExplainsMemoryThatWentAwayTooSoon(t *testing.T) {
	region, err := vmem.Reserve(1 << 20)
	require.NoError(t, err)
	defer region.Close()
	inner, err := linkedlist.New(region)
	require.NoError(t, err)

	var test fakeTest
	h := checked.ForTest(&test, inner)
	h.Free(allocSite(h, word), word)
	require.NoError(t, region.Decommit(0, region.Len()))
	test.end()
	require.Len(t, test.failures, 1)
	assert.Contains(t, test.failures[0], "t.Cleanup")
}
