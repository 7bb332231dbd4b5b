package frozen

import (
	"errors"
	"fmt"
	"io"
	"math/bits"
	"os"
	"reflect"
	"runtime"

	"github.com/heapwright/heapwright/internal/atomicfile"
)

var (
	errNilRoot = errors.New("the root is nil")
	errChanged = errors.New("the data changed while it was being saved")
)

// Save writes *root and all that it reaches through [alloc.Ptr], [alloc.Slice]
// and [alloc.String] to the file at path. The data may come from any allocators
// and from open files, and root may be a Go variable. Nothing may change the
// data until Save returns.
//
// Cycles, shared values, references into a value and overlapping slices are all
// kept. Padding and blank fields are written as zeros. Each slice's capacity
// becomes its length, so an empty one becomes nil.
//
// The file is replaced whole or not at all, and whoever has the old one open
// goes on with it. It keeps its permissions, and a new one gets those that
// [os.Create] gives. A type that holds or refers to Go pointers gives an error
// that matches [alloc.ErrGoPointers].
func Save[T any](path string, root *T) error {
	defer runtime.KeepAlive(root)
	if err := save(path, reflect.TypeFor[T](), stableAddr(root)); err != nil {
		return fmt.Errorf("frozen: save %s: %w", path, err)
	}
	return nil
}

func save(path string, t reflect.Type, root addr) error {
	w, err := newWriter(t, root)
	if err != nil {
		return err
	}
	return atomicfile.ReplaceOrCreate(path, 0o666, func(f *os.File) error { return w.writeTo(f) })
}

// bufferSize is how many bytes a writer gathers for one write.
const bufferSize = 128 << 10

// writer writes the words that are marked.
type writer struct {
	marks
	header     header
	layoutText []byte
}

// newWriter marks all that root reaches, and lays the file out.
func newWriter(t reflect.Type, root addr) (*writer, error) {
	if root == 0 {
		return nil, errNilRoot
	}
	s, err := shapeOf(t)
	if err != nil {
		return nil, err
	}
	w := &writer{marks: marks{toEmpty: map[addr]bool{}}, header: newHeader()}
	if w.layoutText, err = layoutOf(t).encode(); err != nil {
		return nil, err
	}
	if err := walk(s, root, &w.marks); err != nil {
		return nil, err
	}
	h := &w.header
	h.DataStart = uint64(headerSize + len(w.layoutText))
	h.DataEnd = uint64(w.pack(uintptr(h.DataStart)))
	h.FileEnd = h.DataEnd + bitmapSize(h.DataEnd-h.DataStart)
	rootOffset, _ := w.offsetOf(root) // 0 if it has no size
	h.Root = uint64(rootOffset)
	return w, nil
}

// writeTo writes the header last, when the body's checksum is known.
func (w *writer) writeTo(f io.WriterAt) error {
	body := &summingWriter{to: io.NewOffsetWriter(f, int64(w.header.DataStart))}
	if err := w.writeData(body); err != nil {
		return err
	}
	if err := w.writeBitmap(body); err != nil {
		return err
	}
	w.header.BodySum = body.sum
	_, err := f.WriteAt(w.header.encode(w.layoutText), 0)
	return err
}

func (w *writer) writeData(body *summingWriter) (err error) {
	var words []uintptr
	for start, p := range w.pages.all() {
		if words, err = w.appendPage(words, start, p); err != nil {
			return err
		}
		if len(words) >= int(bufferSize/wordSize) {
			if err := body.write(bytesOf(words)); err != nil {
				return err
			}
			words = words[:0]
		}
	}
	return body.write(bytesOf(words))
}

// appendPage appends the kept words of the page at start, as the file has them.
func (w *writer) appendPage(words []uintptr, start addr, p *page) ([]uintptr, error) {
	masks := p.masks
	for i, l := range p.lines {
		for at := range wordsIn(start.plus(uintptr(i)*lineSize), l.kept()) {
			var word uintptr
			switch bit := at.bit(); {
			case l.whole()&bit != 0:
				word = *at.word()
			case l.addresses()&bit != 0:
				offset, ok := w.targetOffset(at)
				if !ok {
					return nil, errChanged
				}
				word = uintptr(w.header.Base) + offset
			case l.masked()&bit != 0:
				word = loadMasked(at, masks[0])
				masks = masks[1:]
			}
			words = append(words, word)
		}
	}
	return words, nil
}

// targetOffset returns the place in the file of what the slot at refers to.
func (w *writer) targetOffset(at addr) (offset uintptr, ok bool) {
	if len(w.toEmpty) != 0 && w.toEmpty[at] {
		return 0, true
	}
	return w.offsetOf(addr(*at.word()))
}

// loadMasked reads no byte outside m, since another goroutine may own that.
func loadMasked(at addr, m mask) uintptr {
	if m == asLength {
		return *(at - addr(wordSize)).word()
	}
	var word [1]uintptr
	for ; m != 0; m &= m - 1 {
		i := uintptr(bits.TrailingZeros8(uint8(m)))
		bytesOf(word[:])[i] = *pointerTo[byte](at.plus(i))
	}
	return word[0]
}

// writeBitmap writes a bit for each kept word, which is set if that is an address.
func (w *writer) writeBitmap(body *summingWriter) error {
	bitmap := make([]byte, bufferSize)
	first := 0 // the bit for the first kept word of the line
	for _, p := range w.pages.all() {
		for _, l := range p.lines {
			for rest := l.addresses(); rest != 0; rest &= rest - 1 {
				lower := rest&-rest - 1
				i := first + bits.OnesCount64(l.kept()&lower)
				bitmap[i/8] |= 1 << (i % 8)
			}
			first += bits.OnesCount64(l.kept())
		}
		if full := first / 8; full >= bufferSize/2 {
			if err := body.write(bitmap[:full]); err != nil {
				return err
			}
			bitmap[0] = bitmap[full]
			clear(bitmap[1:])
			first %= 8
		}
	}
	return body.write(bitmap[:(first+7)/8])
}

// summingWriter keeps the checksum of what it writes.
type summingWriter struct {
	to  io.Writer
	sum uint32
}

func (w *summingWriter) write(b []byte) error {
	w.sum = checksum(w.sum, b)
	_, err := w.to.Write(b)
	return err
}
