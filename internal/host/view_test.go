//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package host

import (
	"os"
	"path/filepath"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func fileToView(t *testing.T, text string) *os.File {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	f, err := os.Open(path)
	require.NoError(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

func TestAWriteToAPrivateViewStaysThere(t *testing.T) {
	f := fileToView(t, "text")
	for _, open := range []func(*os.File, uintptr) (*View, error){MapViewCopy, ReadView, MapViewCopy} {
		v, err := open(f, 4)
		require.NoError(t, err)
		v.Bytes()[0]++
		require.NoError(t, v.Seal())
		assert.Equal(t, "uext", string(v.Bytes()))
		assert.NoError(t, v.Release())
	}
	_, err := ReadView(f, 5)
	assert.Error(t, err)
}

func TestMapViewAtNeverReplacesAMapping(t *testing.T) {
	const address = 0x4100_0000_0000
	v, err := MapViewAt(fileToView(t, "first"), 5, address)
	if err != nil {
		t.Skip("this host does not give the address:", err)
	}
	defer v.Release()
	assert.EqualValues(t, uintptr(address), uintptr(unsafe.Pointer(&v.Bytes()[0])))
	_, err = MapViewAt(fileToView(t, "other"), 5, address)
	assert.Error(t, err)
	assert.Equal(t, "first", string(v.Bytes()))
}

func TestProcessorTimeGrowsWithWork(t *testing.T) {
	start, deadline := ProcessorTime(), time.Now().Add(time.Minute)
	for ProcessorTime() <= start {
		require.True(t, time.Now().Before(deadline))
	}
}
