//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package frozen

import (
	"os"
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/internal/host"
)

// faults reports whether use touches memory that it may not.
func faults(use func()) bool {
	return catchFault(func() error { use(); return nil }) != nil
}

func TestAFileLiesAtItsBaseWhileThatIsFree(t *testing.T) {
	path := saved(t, newList(t, 3))
	h := forge(must(os.ReadFile(path))).header
	probe := must(os.Open(path))
	defer probe.Close()
	v, err := host.MapViewAt(probe, uintptr(h.FileEnd), uintptr(h.Base))
	if err != nil {
		t.Skip("this host does not give the address:", err)
	}
	require.NoError(t, v.Release())

	assert.EqualValues(t, h.Base+h.Root, addrOf(opened[link](t, path)))
	assert.NotEqualValues(t, h.Base+h.Root, addrOf(opened[link](t, path)))
}

func TestEachKindOfViewIsWholeAndReadOnly(t *testing.T) {
	path := saved(t, newList(t, 1000))
	shared, private := opened[link](t, path), opened[link](t, path)
	defer host.FailFrom(host.CallOpenImage, 1).Stop()
	read := opened[link](t, path, WithValidation())
	for _, root := range []*link{shared, private, read} {
		assert.Equal(t, 1000, root.length())
		assert.True(t, faults(func() { root.Value++ }))
	}
}

func TestAnOpenThatTheHostFailsLeavesNoMapping(t *testing.T) {
	path := saved(t, newList(t, 3))
	opened[link](t, path) // so that the next ones are relocated and sealed
	before, _ := host.Open()
	for _, fail := range []func(host.Call, int) *host.Failure{host.FailNth, host.FailFrom} {
		for n := 1; n < 6; n++ {
			failure := fail(host.AnyCall, n)
			f, err := Open[link](path)
			failure.Stop()
			if err == nil {
				assert.Equal(t, 3, f.Root().length())
				require.NoError(t, f.Close())
			} else {
				assert.ErrorIs(t, err, host.ErrInjected)
			}
			after, _ := host.Open()
			assert.Equal(t, before, after)
		}
	}
}

var sink int

func TestAReadAfterCloseFaults(t *testing.T) {
	f := must(Open[link](saved(t, newList(t, 3))))
	root := f.Root()
	require.NoError(t, f.Close())
	assert.True(t, faults(func() { sink = root.Value }))
}

func TestAReadBeyondACutFaults(t *testing.T) {
	path := saved(t, newList(t, 100_000))
	root := opened[link](t, path)
	err := os.Truncate(path, 0)
	if runtime.GOOS == "windows" && err != nil {
		return // it refuses to cut a mapped file
	}
	require.NoError(t, err)
	// Under qemu-user this fault may have no address, and catchFault needs one.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	assert.Panics(t, func() { sink = root.Value })
}
