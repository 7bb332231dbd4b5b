//go:build !((linux || darwin || freebsd || windows) && (amd64 || arm64))

package frozen

import "os"

// viewOf reads f, as this host cannot map it.
func viewOf(f *os.File, size uintptr, _ uint64) (view, error) {
	v := heapView(bytesOf(make([]uint64, (size+7)/8))[:size])
	_, err := f.ReadAt(v, 0)
	return &v, err
}

// heapView is a view on the Go heap, where nothing can forbid writes.
type heapView []byte

func (v *heapView) Bytes() []byte { return *v }

func (v *heapView) Seal() error { return nil }

func (v *heapView) Release() error {
	*v = nil
	return nil
}
