//go:build !((linux || darwin || freebsd || windows) && (amd64 || arm64))

package frozen

import (
	"runtime"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
)

func TestDataOnTheGoHeapLivesUntilClose(t *testing.T) {
	path := saved(t, newList(t, 3))
	dropped := weak.Make(must(Open[link](path)).Root())
	f := must(Open[link](path))
	closed := weak.Make(f.Root())
	require.NoError(t, f.Close())
	runtime.GC()
	assert.NotNil(t, dropped.Value(), "a Ptr may still refer to it")
	assert.Nil(t, closed.Value())
	runtime.KeepAlive(f)
}

// With the tag heapwright_check, PtrTo panics for any other Go memory.
func TestDataOnTheGoHeapCountsAsManaged(t *testing.T) {
	root := opened[link](t, saved(t, newList(t, 3)))
	assert.NotPanics(t, func() { alloc.PtrTo(root) })
}
