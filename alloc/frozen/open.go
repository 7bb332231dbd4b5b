package frozen

import (
	"errors"
	"fmt"
	"math/bits"
	"os"
	"reflect"
	"runtime/debug"
	"sync/atomic"
)

// Errors from [Open] may wrap one of these; test with [errors.Is].
var (
	// ErrLayout means that the file was saved from a type with another layout,
	// or on a machine with another word size or byte order.
	ErrLayout = errors.New("another layout")

	// ErrDamaged means that the file is cut, is changed, or is no frozen file.
	ErrDamaged = errors.New("damaged file")
)

// Option configures [Open].
type Option func(*options)

type options struct{ skipChecksum, validate bool }

// WithoutChecksum makes [Open] check only the header, the layout and the file's
// size. It then takes constant time, unless it has to relocate the file. Damage in
// the data can crash the program, unless [WithValidation] is given too.
func WithoutChecksum() Option { return func(o *options) { o.skipChecksum = true } }

// WithValidation is for a file from elsewhere, whose checksum proves nothing.
// [Open] then follows every reference, under each type that it is read as. It
// refuses one that leaves the file or is misaligned, and a bool that is neither
// true nor false. That takes time and memory linear in the file's size. If T
// reaches slices of structs of several KiB, a forged file can make it allocate
// about 100 times that size.
//
// The program's own rules stay unchecked: a tree may have a cycle, for instance.
// Nobody who is not trusted may be able to write to the file while it is open.
func WithValidation() Option { return func(o *options) { o.validate = true } }

// File is an open file whose root is a T.
type File[T any] struct {
	root   *T
	view   view
	closed atomic.Bool
}

// Open maps the file at path, which [Save] wrote from a type with T's layout.
// Processes that open one file share its memory. Release it with [File.Close].
//
// A file's data is linked for one address. If that is taken, as when the file is
// open in this process already, Open relocates a private copy, which takes time
// and memory in proportion to the file. A host that cannot map the file reads it.
//
// Another layout gives [ErrLayout], with the first field that differs. A cut or
// damaged file gives [ErrDamaged], and a later format [errors.ErrUnsupported].
func Open[T any](path string, opts ...Option) (*File[T], error) {
	var o options
	for _, opt := range opts {
		opt(&o)
	}
	im, err := open(path, reflect.TypeFor[T](), o)
	if err != nil {
		return nil, fmt.Errorf("frozen: open %s: %w", path, err)
	}
	return &File[T]{root: pointerTo[T](im.at(im.Root)), view: im.view}, nil
}

// Root returns the value that was saved. Any number of goroutines may read it,
// and all that it reaches, until Close. Nothing may write there: see [Thaw].
// Root panics after Close.
func (f *File[T]) Root() *T {
	if f.closed.Load() {
		panic("frozen: Root of a closed file")
	}
	return f.root
}

// Close releases the file's memory. Every pointer, slice and string view that
// came from Root is then invalid. A second Close does nothing.
func (f *File[T]) Close() error {
	if f.closed.Swap(true) {
		return nil
	}
	f.root = nil // or it would keep a view on the Go heap alive
	if err := f.view.Release(); err != nil {
		return fmt.Errorf("frozen: close: %w", err)
	}
	return nil
}

// view is memory that holds a file. It is aligned to 8 bytes or more, and can be
// written until Seal unless it lies at the file's base.
type view interface {
	Bytes() []byte
	Seal() error
	Release() error
}

// image is a file in memory, with a header that is checked.
type image struct {
	header
	view   view
	start  addr
	bitmap []byte
}

func newImage(h header, v view) *image {
	return &image{header: h, view: v, start: addrOf(&v.Bytes()[0]), bitmap: v.Bytes()[h.DataEnd:]}
}

func (im *image) at(offset uint64) addr { return im.start.plus(uintptr(offset)) }

func open(path string, t reflect.Type, o options) (*image, error) {
	s, err := shapeOf(t)
	if err != nil {
		return nil, err
	}
	// Look before opening, since opening a named pipe waits for a writer.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, errors.New("not a regular file")
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat() // path may name a newer file by now
	if err != nil {
		return nil, err
	}
	h, layoutText, err := readHead(f, uint64(info.Size()))
	if err != nil {
		return nil, err
	}
	if err := checkLayout(layoutText, t); err != nil {
		return nil, err
	}
	v, err := viewOf(f, uintptr(h.FileEnd), h.Base)
	if err != nil {
		return nil, err
	}
	im := newImage(h, v)
	if err := catchFault(func() error { return im.prepare(s, o) }); err != nil {
		return nil, errors.Join(err, v.Release())
	}
	return im, nil
}

// prepare checks the image, and makes it ready to be read as a root of shape s.
func (im *image) prepare(s *shape, o options) error {
	if !im.holds(im.Root, uint64(s.size)) || im.Root%uint64(s.align) != 0 {
		return damaged("its root cannot lie at offset %d", im.Root)
	}
	if !o.skipChecksum && checksum(0, im.view.Bytes()[im.DataStart:]) != im.BodySum {
		return damaged("the checksum of its data is wrong")
	}
	if im.start != addr(im.Base) {
		im.relocate()
		if err := im.view.Seal(); err != nil {
			return err
		}
	}
	if o.validate {
		if err := walk(s, im.at(im.Root), validator{im}); err != nil {
			return damaged("%v", err)
		}
	}
	return nil
}

// relocate links the data for the address where it lies.
func (im *image) relocate() {
	distance := uintptr(im.start) - uintptr(im.Base)
	data, end := im.at(im.DataStart), im.at(im.DataEnd)
	for i, set := range im.bitmap {
		for ; set != 0; set &= set - 1 {
			// The last byte may have bits beyond the data.
			if at := data.plus(uintptr(8*i+bits.TrailingZeros8(set)) * wordSize); at < end {
				*at.word() += distance
			}
		}
	}
}

// catchFault calls read, and returns an error if that touches a mapped page
// which the host cannot supply.
func catchFault(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch r := recover().(type) {
		case nil:
		case interface{ Addr() uintptr }:
			err = damaged("it was cut while it was being opened, or its disk failed")
		default:
			panic(r)
		}
	}()
	return read()
}
