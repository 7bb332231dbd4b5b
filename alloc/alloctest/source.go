package alloctest

import (
	"errors"
	"fmt"
	"math/bits"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/fill"
)

const (
	guardSize = 256
	guardByte = 0xA5

	// dirtyByte sets every flag bit, and makes every stale size or link huge.
	dirtyByte = 0xFF
)

// source is an [alloc.Source] and the means to check and release it.
type source struct {
	alloc.Source
	verify func() // fails the case if a byte outside the source was written
	close  func()
}

func (s source) holds(b block) bool {
	offset := b.start() - uintptr(s.Base())
	return offset <= s.Len() && b.Size <= s.Len()-offset
}

type sourceKind struct {
	name string
	open func() source
}

var (
	cleanBuffer   = sourceKind{"CleanBuffer", func() source { return newBuffer(heapSize, 0, 0) }}
	dirtyBuffer   = sourceKind{"DirtyBuffer", func() source { return newBuffer(heapSize, 8, dirtyByte) }}
	oddBuffer     = sourceKind{"OddBuffer", func() source { return newBuffer(heapSize+2, 1, dirtyByte) }}
	growingBuffer = sourceKind{"GrowingBuffer", func() source { return newGrowing(heapSize).source() }}
)

// guarded is a run of bytes with guard bytes on both sides.
type guarded struct{ before, inside, after []byte }

// newGuarded places size bytes at skew past an address that is aligned to more
// than size, so that a design's choices do not vary from run to run.
func newGuarded(size, skew uintptr, content byte) guarded {
	align := uintptr(1) << bits.Len(uint(size|guardSize))
	all := make([]byte, guardSize+align+skew+size+guardSize)
	start := guardSize + -uintptr(unsafe.Pointer(&all[guardSize]))&(align-1) + skew
	g := guarded{all[start-guardSize : start], all[start:][:size:size], all[start+size:][:guardSize]}
	fill.Set(g.before, guardByte)
	fill.Set(g.inside, content)
	fill.Set(g.after, guardByte)
	return g
}

func (g guarded) verify() {
	if i := fill.FirstOther(g.before, guardByte); i >= 0 {
		failf("a byte was written outside the source, %d before its start", guardSize-i)
	}
	if i := fill.FirstOther(g.after, guardByte); i >= 0 {
		failf("a byte was written outside the source, %d past its end", i)
	}
}

func newBuffer(size, skew uintptr, content byte) source {
	g := newGuarded(size, skew, content)
	return source{alloc.Buffer(g.inside), g.verify, func() {}}
}

// errGrow is the source's error, which an allocator's error must wrap.
var errGrow = errors.New("alloctest: the source refuses to grow")

// maxRefusals is how many times a broken source may be asked to grow before the
// allocator is taken to be in a loop.
const maxRefusals = 256

// growing is a dirty source that starts empty and grows by exactly what is asked.
type growing struct {
	guarded
	len      uintptr
	grows    int  // calls of Grow that raised len
	refusals int  // calls of Grow while broken
	broken   bool // Grow fails
}

func newGrowing(size uintptr) *growing { return &growing{guarded: newGuarded(size, 0, dirtyByte)} }

func (g *growing) source() source { return source{g, g.verify, func() {}} }

func (g *growing) Base() unsafe.Pointer { return unsafe.Pointer(&g.inside[0]) }
func (g *growing) Len() uintptr         { return g.len }
func (g *growing) Cap() uintptr         { return uintptr(len(g.inside)) }

func (g *growing) Grow(size uintptr) error {
	if size <= g.len {
		return nil
	}
	if g.broken {
		if g.refusals++; g.refusals > maxRefusals {
			failf("Grow is called in a loop, though it fails")
		}
	}
	if g.broken || size > g.Cap() {
		return fmt.Errorf("%w to %d bytes", errGrow, size)
	}
	g.verifyUntouched(size)
	g.len, g.grows = size, g.grows+1
	return nil
}

func (g *growing) verify() {
	g.guarded.verify()
	g.verifyUntouched(g.Cap())
}

func (g *growing) verifyUntouched(end uintptr) {
	if i := fill.FirstOther(g.inside[g.len:end], dirtyByte); i >= 0 {
		failf("a byte was written outside the source, %d past its Len", i)
	}
}
