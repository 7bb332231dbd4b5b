package frozen

import (
	"iter"
	"maps"
	"math/bits"
	"slices"
)

// What is known about the data is kept in bitmaps with one bit for each word.
// These units have nothing to do with the host's pages or cache lines.
const (
	lineWords = 64 // one uint64 of a bitmap
	pageLines = 16
	areaPages = 256

	lineSize = lineWords * wordSize
	pageSize = pageLines * lineSize
	areaSize = areaPages * pageSize
)

// page returns the start of a's page.
func (a addr) page() addr { return a &^ addr(pageSize-1) }

// line returns the index of a's line in its page.
func (a addr) line() int { return int(uintptr(a) / lineSize % pageLines) }

// bit returns the bit of a's word in its line.
func (a addr) bit() uint64 { return 1 << (uintptr(a) / wordSize % lineWords) }

// wordsIn yields the address of each word whose bit is set, for the line at start.
func wordsIn(start addr, set uint64) iter.Seq[addr] {
	return func(yield func(addr) bool) {
		for rest := set; rest != 0; rest &= rest - 1 {
			if !yield(start.plus(uintptr(bits.TrailingZeros64(rest)) * wordSize)) {
				return
			}
		}
	}
}

// table holds a *T for each page of the address space. The zero value is empty.
type table[T any] struct {
	areas map[addr]*[areaPages]*T

	// recent spares most lookups the map.
	recent [64]struct {
		start addr
		area  *[areaPages]*T
	}
}

// entry returns the place of the *T for a's page.
func (t *table[T]) entry(a addr) **T {
	start := a &^ addr(areaSize-1)
	r := &t.recent[uintptr(a)/areaSize%uintptr(len(t.recent))]
	if r.start != start || r.area == nil {
		r.start, r.area = start, t.area(start)
	}
	return &r.area[uintptr(a)/pageSize%areaPages]
}

func (t *table[T]) area(start addr) *[areaPages]*T {
	area := t.areas[start]
	if area == nil {
		if t.areas == nil {
			t.areas = map[addr]*[areaPages]*T{}
		}
		area = new([areaPages]*T)
		t.areas[start] = area
	}
	return area
}

// all yields each page that has an entry, in address order.
func (t *table[T]) all() iter.Seq2[addr, *T] {
	return func(yield func(addr, *T) bool) {
		for _, start := range slices.Sorted(maps.Keys(t.areas)) {
			for i, entry := range t.areas[start] {
				if entry != nil && !yield(start.plus(uintptr(i)*pageSize), entry) {
					return
				}
			}
		}
	}
}
