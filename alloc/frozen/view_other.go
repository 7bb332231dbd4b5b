//go:build !((linux || darwin || freebsd || windows) && (amd64 || arm64))

package frozen

import (
	"os"
	"sync"
	"unsafe"

	"github.com/heapwright/heapwright/internal/goheap"
)

// openViews keeps each *heapView from the collector until it is released. A program
// may drop its File and hold only references, which keep nothing alive.
var openViews sync.Map

// viewOf reads f, as this host cannot map it.
func viewOf(f *os.File, size uintptr, _ uint64) (view, error) {
	v := heapView(bytesOf(make([]uint64, (size+7)/8))[:size])
	if _, err := f.ReadAt(v, 0); err != nil {
		return nil, err
	}
	goheap.Declare(unsafe.Pointer(&v[0]), size)
	openViews.Store(&v, nil)
	return &v, nil
}

// heapView is a view on the Go heap, where nothing can forbid writes.
type heapView []byte

func (v *heapView) Bytes() []byte { return *v }

func (v *heapView) Seal() error { return nil }

func (v *heapView) Release() error {
	openViews.Delete(v)
	*v = nil
	return nil
}
