//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"iter"
	"math/bits"
)

// use is what a frame is for. Each is one bit, so a use is also a set of them.
//
// A frame remembers that Map has named it, through a time as a table or in a
// region, until it is written or given to FreeFrames. Unmap does not end that:
// the frame may be mapped elsewhere too.
type use uint8

const (
	useFree         use = 1 << iota // reads as zero
	useMapped                       // reads as zero, but Map has named it
	useData                         // the user's: written, allocated or reserved
	useTable                        // a table that this package built
	useMappedTable                  // likewise, and Map has named it for data
	useRegion                       // a region's
	useMappedRegion                 // likewise, and Map has named it

	anyBlank  = useFree | useMapped
	anyTable  = useTable | useMappedTable
	anyRegion = useRegion | useMappedRegion
)

// frameMap records the use of every frame. It is a radix tree whose nodes know
// the uses beneath them, so a uniform range is one node however large it is,
// and a search skips what it does not want.
type frameMap struct {
	root  frameNode
	size  uint64    // bytes under root
	bytes [8]uint64 // in each use, by its bit
}

const fanout = 16

type frameNode struct {
	uses use
	// kids is stale while the node has one use. It is kept so that a frame
	// that comes and goes allocates nothing.
	kids *[fanout]frameNode
}

func (n *frameNode) uniform() bool { return n.uses&(n.uses-1) == 0 }

// newFrameMap returns a map in which all that lies beyond size is useData.
func newFrameMap(size uint64, initial use) frameMap {
	f := frameMap{root: frameNode{uses: useData}, size: PageSize}
	for f.size < size {
		f.size *= fanout
	}
	*f.tally(useData) = f.size
	f.change(span{0, size}.widen(PageSize), useData, initial)
	return f
}

func (f *frameMap) tally(u use) *uint64 { return &f.bytes[bits.TrailingZeros8(uint8(u))%8] }

// count returns how many frames have one of the uses.
func (f *frameMap) count(uses use) (frames uint64) {
	for ; uses != 0; uses &= uses - 1 {
		frames += *f.tally(uses) / PageSize
	}
	return frames
}

// change gives the use to to the frames in s that have one of the uses from.
func (f *frameMap) change(s span, from, to use) {
	if s.size() > 0 {
		f.changeUnder(&f.root, span{0, f.size}, s, from&^to, to)
	}
}

func (f *frameMap) changeUnder(n *frameNode, at, s span, from, to use) {
	if n.uses&from == 0 {
		return
	}
	if n.uniform() {
		if s.covers(at) {
			*f.tally(n.uses) -= at.size()
			*f.tally(to) += at.size()
			n.uses = to
			return
		}
		if n.kids == nil {
			n.kids = new([fanout]frameNode)
		}
		for i := range n.kids {
			n.kids[i].uses = n.uses
		}
	}
	lo, hi := kidsIn(at, s)
	for i := lo; i <= hi; i++ {
		f.changeUnder(&n.kids[i], kidSpan(at, i), s, from, to)
	}
	var uses use
	for i := range n.kids {
		uses |= n.kids[i].uses
	}
	n.uses = uses
}

// kidsIn returns the first and the last kid of the node at at that s overlaps.
func kidsIn(at, s span) (lo, hi int) {
	s, shift := s.clip(at), bits.TrailingZeros64(at.size()/fanout)%64
	return int((s.start - at.start) >> shift), int((s.end - 1 - at.start) >> shift)
}

func kidSpan(at span, i int) span {
	size := at.size() / fanout
	start := at.start + uint64(i)*size
	return span{start, start + size}
}

type direction bool

const (
	upward   direction = false
	downward direction = true
)

// find returns the first piece of s, in the given direction, that has one of
// the uses. The frames beyond the piece may have them too.
func (f *frameMap) find(s span, uses use, d direction) (span, bool) {
	if s.size() == 0 || f.root.uses&uses == 0 {
		return span{}, false
	}
	return f.root.find(span{0, f.size}, s, uses, d)
}

// find is for a node that has one of the uses.
func (n *frameNode) find(at, s span, uses use, d direction) (span, bool) {
	if n.uses&^uses == 0 {
		return at.clip(s), true
	}
	lo, hi := kidsIn(at, s)
	for i := lo; i <= hi; i++ {
		k := i
		if d == downward {
			k = lo + hi - i
		}
		if n.kids[k].uses&uses == 0 {
			continue
		}
		if piece, ok := n.kids[k].find(kidSpan(at, k), s, uses, d); ok {
			return piece, true
		}
	}
	return span{}, false
}

// has reports whether any byte of s is in a frame with one of the uses.
func (f *frameMap) has(s span, uses use) bool {
	_, ok := f.find(s, uses, upward)
	return ok
}

// extents yields the longest spans in s that have only the given uses, in
// address order. The loop's body may change the map.
func (f *frameMap) extents(s span, uses use) iter.Seq[span] {
	return func(yield func(span) bool) {
		for rest := s; ; {
			first, ok := f.find(rest, uses, upward)
			if !ok {
				return
			}
			rest.start = s.end
			if other, ok := f.find(span{first.end, s.end}, ^uses, upward); ok {
				rest.start = other.start
			}
			if !yield(span{first.start, rest.start}) {
				return
			}
		}
	}
}
