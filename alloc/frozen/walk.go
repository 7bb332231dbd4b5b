package frozen

import (
	"math/bits"

	"github.com/heapwright/heapwright/internal/prefetch"
)

// visitor is told of all that a root reaches. It may be told of a thing twice.
type visitor interface {
	// values is told of n values in a row. Their slots and arrays come separately.
	values(s *shape, at addr, n uintptr) error

	// reference is told of a well-formed reference, before it is followed.
	reference(r reference) error
}

// walk shows v the value at root and all that it reaches.
//
// It marks as a garbage collector does, with no stack. A value that has slots is
// pending from when it is first seen until they are followed. Pages with pending
// values wait in a queue, and each is scanned in address order.
func walk(s *shape, root addr, v visitor) error {
	w := walker{visitor: v, skips: map[stretch]addr{}}
	err := w.reach(s, root, 1)
	for w.first != nil && err == nil {
		l := w.first
		w.first = l.nextQueued
		if w.first != nil {
			w.first.prefetch()
		}
		err = w.scanLayer(l)
	}
	return err
}

type walker struct {
	visitor
	layers      table[layer]
	first, last *layer // the queue: the layers whose pendingLines is not 0
	skips       map[stretch]addr
}

// layer has a bit for the start of each value of one shape in one page. Each
// shape needs its own, since a struct and its first field share an address.
type layer struct {
	shape        *shape
	page         addr
	nextInPage   *layer
	nextQueued   *layer
	pendingLines uint16
	lines        [pageLines]struct{ seen, pending uint64 }
}

// visit deals with n values in a row: at once if they have no slots, or else by
// making those pending that are new.
func (w *walker) visit(s *shape, at addr, n uintptr) error {
	if !s.linked {
		return w.scan(s, at, n)
	}
	for i := range n {
		w.see(s, at.plus(i*s.size))
	}
	return nil
}

func (w *walker) see(s *shape, at addr) {
	l := w.layerOf(s, at)
	line := &l.lines[at.line()]
	if line.seen&at.bit() != 0 {
		return
	}
	line.seen |= at.bit()
	line.pending |= at.bit()
	if l.pendingLines == 0 {
		w.enqueue(l)
	}
	l.pendingLines |= 1 << at.line()
}

func (w *walker) layerOf(s *shape, at addr) *layer {
	link := w.layers.entry(at)
	for *link != nil && (*link).shape != s {
		link = &(*link).nextInPage
	}
	if *link == nil {
		*link = &layer{shape: s, page: at.page()}
	}
	return *link
}

func (w *walker) enqueue(l *layer) {
	if w.first == nil {
		w.first = l
	} else {
		w.last.nextQueued = l
	}
	w.last = l
	l.nextQueued = nil
}

// prefetch asks for the pending values, which in a large graph are seldom in the
// processor's cache.
func (l *layer) prefetch() {
	for i, line := range &l.lines {
		for at := range wordsIn(l.page.plus(uintptr(i)*lineSize), line.pending) {
			prefetch.Range(uintptr(at), min(l.shape.size, lineSize))
		}
	}
}

func (w *walker) scanLayer(l *layer) error {
	lines := l.pendingLines
	l.pendingLines = 0
	for ; lines != 0; lines &= lines - 1 {
		i := uintptr(bits.TrailingZeros16(lines))
		pending := l.lines[i].pending
		l.lines[i].pending = 0
		for at := range wordsIn(l.page.plus(i*lineSize), pending) {
			if err := w.scan(l.shape, at, 1); err != nil {
				return err
			}
		}
	}
	return nil
}

// scan shows the visitor n values in a row, and reaches their arrays and all
// that their slots refer to.
func (w *walker) scan(s *shape, at addr, n uintptr) error {
	if err := w.values(s, at, n); err != nil || len(s.arrays)+len(s.slots) == 0 {
		return err
	}
	for end := at.plus(n * s.size); at < end; at = at.plus(s.size) {
		for _, a := range s.arrays {
			if err := w.reach(a.elem, at.plus(a.offset), a.len); err != nil {
				return err
			}
		}
		for i := range s.slots {
			if err := w.follow(s.slots[i].load(at)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *walker) follow(r reference) error {
	if !r.isWellFormed() {
		return r.fault("is no valid reference")
	}
	if err := w.reference(r); err != nil {
		return err
	}
	return w.reach(r.elem, r.target, r.len)
}

// Overlapping slices, such as all the suffixes of a text, would take quadratic
// time if each were visited whole. So a long row of values is cut into stretches,
// at addresses that do not depend on where the row starts. A stretch is visited
// once, and after that a row costs only its two ends.

// stretchSize is the most bytes in a stretch of several values.
const stretchSize = 4096

type stretch struct {
	shape *shape
	start addr
}

// reach visits n values in a row, but for the stretches that were visited before.
func (w *walker) reach(s *shape, at addr, n uintptr) error {
	switch extent := n * s.size; {
	case extent == 0:
		return nil
	case extent < stretchSize:
		return w.visit(s, at, n)
	case s.isPlain(): // as bytes, rows share stretches even if their values are out of step
		s, n = byteShape, extent
	}
	end := at.plus(n * s.size)
	perStretch := max(stretchSize/s.size, 1)
	for at < end {
		left := uintptr(end-at) / s.size
		count := min(left, perStretch-uintptr(at)/s.size%perStretch)
		next := at.plus(count * s.size)
		if count == perStretch {
			if unvisited := w.skip(s, at); unvisited != at {
				at = unvisited
				continue
			}
			w.skips[stretch{s, at}] = next
		}
		if err := w.visit(s, at, count); err != nil {
			return err
		}
		at = next
	}
	return nil
}

// skip returns the first stretch from start on that is not visited. Each visited
// stretch links to a later one, and skip shortens the chain, as in union-find.
func (w *walker) skip(s *shape, start addr) addr {
	end := start
	for next := w.skips[stretch{s, end}]; next != 0; next = w.skips[stretch{s, end}] {
		end = next
	}
	for start != end {
		next := w.skips[stretch{s, start}]
		w.skips[stretch{s, start}] = end
		start = next
	}
	return end
}
