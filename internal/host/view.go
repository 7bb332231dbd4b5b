//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package host

import (
	"errors"
	"fmt"
	"os"
	"unsafe"
)

// View is memory that shows the start of an open file. It outlives the
// descriptor and the file's name, and nothing that is done to it reaches the file.
// The file must not shrink while a view maps it.
type View struct {
	base  unsafe.Pointer
	len   uintptr
	owner interface{ Release() error }
}

// MapViewAt maps size bytes of f read-only at address, a multiple of 64 KiB, and
// shares the pages with other processes. It fails if any of the range is taken.
func MapViewAt(f *os.File, size, address uintptr) (*View, error) {
	return mapView(f, size, func(f *os.File, n uintptr) (unsafe.Pointer, error) { return sysMapAt(f, n, address) })
}

// MapViewCopy maps size bytes of f anywhere. A write makes its page private.
func MapViewCopy(f *os.File, size uintptr) (*View, error) { return mapView(f, size, sysMapImage) }

func mapView(f *os.File, size uintptr, mapFile fileMapper) (*View, error) {
	im := &Image{len: size}
	err := CallOpenImage.run(func() (err error) {
		im.base, err = mapFile(f, size)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("host: map %s: %w", f.Name(), err)
	}
	seam.mappings.Add(1)
	return &View{im.base, size, im}, nil
}

// ReadView reads size bytes of f into private pages, for a file that cannot be mapped.
func ReadView(f *os.File, size uintptr) (*View, error) {
	r, err := Reserve((size+PageSize()-1)&^(PageSize()-1), 0)
	if err != nil {
		return nil, err
	}
	v := &View{r.Base(), size, r}
	if err = r.Commit(0, r.Len()); err == nil {
		_, err = f.ReadAt(v.Bytes(), 0)
	}
	if err != nil {
		return nil, errors.Join(err, r.Release())
	}
	return v, nil
}

// Bytes returns the view's bytes.
func (v *View) Bytes() []byte { return unsafe.Slice((*byte)(v.base), v.len) }

// Seal makes the view read-only.
func (v *View) Seal() error {
	if err := CallProtect.run(func() error { return sysProtect(v.base, v.len, ReadOnly) }); err != nil {
		return fmt.Errorf("host: protect a view of %d bytes: %w", v.len, err)
	}
	return nil
}

// Release gives the view's memory back. A second Release does nothing.
func (v *View) Release() error { return v.owner.Release() }
