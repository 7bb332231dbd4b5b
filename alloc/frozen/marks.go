package frozen

import (
	"math/bits"
	"slices"
)

// marks is the visitor that finds which words a file keeps, and how each is
// written. The words keep their order, so a word's place in the file is the
// count of kept words before it. Shared values and references into a value's
// middle then need no table of addresses.
type marks struct {
	pages table[page]

	// toEmpty has the slots that refer to values of size 0. Their targets keep
	// no word, and so have no place.
	toEmpty map[addr]bool
}

// line has two bits for each word:
//
//	low  high
//	 0    0    dropped
//	 1    0    whole: copied as it is
//	 0    1    address: translated
//	 1    1    masked: its page has a mask for it
type line struct{ low, high uint64 }

func (l line) whole() uint64     { return l.low &^ l.high }
func (l line) addresses() uint64 { return l.high &^ l.low }
func (l line) masked() uint64    { return l.low & l.high }

// kept returns the words that have a place in the file. Words of 4 bytes are
// kept in pairs, so that a value that is aligned to 8 stays so.
func (l line) kept() uint64 {
	k := l.low | l.high
	if wordSize == 4 {
		const even = 0x5555_5555_5555_5555
		k |= (k&even)<<1 | (k>>1)&even
	}
	return k
}

// mask has a bit for each byte of a word that is copied. The rest become zero.
type mask uint8

const (
	allBytes mask = 1<<wordSize - 1

	// asLength is for a capacity, which becomes a copy of the length before it.
	// The value is free, because a word with all its bytes is whole, not masked.
	asLength mask = 0xFF
)

type page struct {
	lines [pageLines]line
	masks []mask // of the masked words, in address order

	// These are set by [marks.pack].
	offset uintptr           // in the file
	before [pageLines]uint16 // the page's kept words before each line
}

func (m *marks) pageOf(a addr) *page {
	entry := m.pages.entry(a)
	if *entry == nil {
		*entry = new(page)
	}
	return *entry
}

func (m *marks) values(s *shape, at addr, n uintptr) error {
	if s.isSolid() {
		m.keep(at, n*s.size, allBytes)
		return nil
	}
	for end := at.plus(n * s.size); at < end; at = at.plus(s.size) {
		for _, scalars := range s.scalars {
			m.keep(at.plus(scalars.offset), scalars.size, allBytes)
		}
		for _, padding := range s.padding {
			m.keep(at.plus(padding.offset), padding.size, 0)
		}
	}
	return nil
}

func (m *marks) reference(r reference) error {
	if r.kind == kindSlice {
		m.keepSlice(r)
	}
	if r.len == 0 {
		return nil
	}
	if r.elem.size == 0 {
		m.toEmpty[r.at] = true
	}
	m.pageOf(r.at).setAddress(r.at)
	return nil
}

// keepSlice keeps the words of r, with no spare capacity.
func (m *marks) keepSlice(r reference) {
	switch {
	case r.len == r.cap:
		m.keep(r.at, r.size, allBytes)
	case r.len == 0: // it becomes nil
		m.keep(r.at, r.size, 0)
	default:
		capacity := r.at.plus(capOffset)
		m.keep(r.at, capOffset, allBytes)
		m.pageOf(capacity).setAsLength(capacity)
	}
}

// keep gives the size bytes from at on a place in the file. They are copied if
// copied is allBytes. If it is 0 they are padding, unless another value has them.
func (m *marks) keep(at addr, size uintptr, copied mask) {
	for size > 0 {
		p := m.pageOf(at)
		var n uintptr
		if skipped := uintptr(at) % wordSize; skipped != 0 || size < wordSize || copied == 0 {
			n = min(size, wordSize-skipped)
			p.addBytes(at, copied&mask((1<<n-1)<<skipped))
		} else {
			n = min(size&^(wordSize-1), lineSize-uintptr(at)%lineSize)
			p.setWhole(at, n/wordSize)
		}
		at = at.plus(n)
		size -= n
	}
}

// Values overlap, so a word may be marked several times. It only ever moves up:
// dropped, masked, whole, asLength, address.

// addBytes adds to the bytes of at's word that are copied.
func (p *page) addBytes(at addr, copied mask) {
	switch l := &p.lines[at.line()]; {
	case (l.low|l.high)&at.bit() == 0:
		p.insertMask(at, copied)
	case l.masked()&at.bit() != 0:
		if m := &p.masks[p.maskIndex(at)]; *m|copied == allBytes {
			p.setWhole(at, 1)
		} else {
			*m |= copied
		}
	}
}

// setWhole marks n words that lie in one line.
func (p *page) setWhole(at addr, n uintptr) {
	l := &p.lines[at.line()]
	words := at.bit()<<n - at.bit()
	for word := range wordsIn(at&^addr(lineSize-1), words&l.masked()) {
		if p.masks[p.maskIndex(word)] != asLength {
			p.deleteMask(word)
		}
	}
	l.low |= words &^ l.high
}

func (p *page) setAsLength(at addr) {
	if p.lines[at.line()].addresses()&at.bit() == 0 {
		p.deleteMask(at)
		p.insertMask(at, asLength)
	}
}

func (p *page) setAddress(at addr) {
	p.deleteMask(at)
	l := &p.lines[at.line()]
	l.low &^= at.bit()
	l.high |= at.bit()
}

func (p *page) maskIndex(at addr) int {
	index := bits.OnesCount64(p.lines[at.line()].masked() & (at.bit() - 1))
	for _, l := range p.lines[:at.line()] {
		index += bits.OnesCount64(l.masked())
	}
	return index
}

func (p *page) insertMask(at addr, m mask) {
	p.masks = slices.Insert(p.masks, p.maskIndex(at), m)
	l := &p.lines[at.line()]
	l.low |= at.bit()
	l.high |= at.bit()
}

// deleteMask drops at's word if it is masked.
func (p *page) deleteMask(at addr) {
	if l := &p.lines[at.line()]; l.masked()&at.bit() != 0 {
		i := p.maskIndex(at)
		p.masks = slices.Delete(p.masks, i, i+1)
		l.low &^= at.bit()
		l.high &^= at.bit()
	}
}

// pack gives the kept words their places from offset start on, and returns the end.
func (m *marks) pack(start uintptr) (end uintptr) {
	end = start
	for _, p := range m.pages.all() {
		words := 0
		for i, l := range p.lines {
			p.before[i] = uint16(words)
			words += bits.OnesCount64(l.kept())
		}
		p.offset = end
		end += uintptr(words) * wordSize
	}
	return end
}

// offsetOf returns the place in the file of the byte at a, if that is kept.
func (m *marks) offsetOf(a addr) (offset uintptr, ok bool) {
	p := *m.pages.entry(a)
	if p == nil {
		return 0, false
	}
	kept := p.lines[a.line()].kept()
	words := uintptr(p.before[a.line()]) + uintptr(bits.OnesCount64(kept&(a.bit()-1)))
	return p.offset + words*wordSize + uintptr(a)%wordSize, kept&a.bit() != 0
}
