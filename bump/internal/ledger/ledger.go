// Package ledger counts the live blocks of a linear allocator, and keeps its
// marks.
//
// A height is a number of bytes from the end that the allocator starts at. Each
// mark records the blocks that lie below it, and the record follows them as they
// are freed or resized. Releasing the mark then makes its record the total.
package ledger

import "fmt"

// Tally counts live blocks and their bytes.
type Tally struct {
	Blocks int
	InUse  uintptr
}

// Add counts a new block.
func (t *Tally) Add(size uintptr) { t.Blocks++; t.InUse += size }

// Remove stops counting a block.
func (t *Tally) Remove(size uintptr) { t.Blocks--; t.InUse -= size }

// Ledger is the tally of all blocks, and the open marks. The zero value is empty.
type Ledger struct {
	Tally
	floor  uintptr  // the height of the newest mark, or 0
	marks  []record // oldest first, so heights never fall
	serial uint64   // marks made so far
}

type record struct {
	below  Tally
	height uintptr
	serial uint64
}

// Mark names one record of one ledger.
type Mark struct {
	owner  *Ledger
	depth  int
	serial uint64
}

// Mark opens a mark at the allocator's present height.
func (l *Ledger) Mark(height uintptr) Mark {
	l.serial++
	l.marks, l.floor = append(l.marks, record{l.Tally, height, l.serial}), height
	return Mark{l, len(l.marks) - 1, l.serial}
}

// Release closes m and all later marks, stops counting the blocks above it, and
// returns its height. It panics in the name of design unless m is open.
func (l *Ledger) Release(design string, m Mark) (height uintptr) {
	if m.owner != l {
		panic(design + ": the mark does not belong to this heap")
	}
	if m.depth >= len(l.marks) || l.marks[m.depth].serial != m.serial {
		panic(design + ": the mark is already released")
	}
	r := l.marks[m.depth]
	l.Tally, l.marks, l.floor = r.below, l.marks[:m.depth], 0
	if m.depth > 0 {
		l.floor = l.marks[m.depth-1].height
	}
	return r.height
}

// Reset closes every mark and stops counting every block.
func (l *Ledger) Reset() { l.Tally, l.marks, l.floor = Tally{}, l.marks[:0], 0 }

// Unmarked reports whether no mark lies above height at. If so, the tally is
// all that a change there affects.
func (l *Ledger) Unmarked(at uintptr) bool { return at >= l.floor }

// above returns the marks that lie above height at.
func (l *Ledger) above(at uintptr) []record {
	i := len(l.marks)
	for i > 0 && l.marks[i-1].height > at {
		i--
	}
	return l.marks[i:]
}

// Free records that the block at height at is gone.
func (l *Ledger) Free(at, size uintptr) {
	l.Remove(size)
	marks := l.above(at)
	for i := range marks {
		marks[i].below.Remove(size)
	}
}

// Resize records that the block at height at has a new size.
func (l *Ledger) Resize(at, old, size uintptr) {
	l.InUse += size - old
	marks := l.above(at)
	for i := range marks {
		marks[i].below.InUse += size - old
	}
}

// MoveMarks moves the marks above height at to the allocator's new height, so
// that they still lie between the blocks older and newer than themselves.
func (l *Ledger) MoveMarks(at, height uintptr) {
	marks := l.above(at)
	for i := range marks {
		marks[i].height, l.floor = height, height
	}
}

// Check validates the ledger of an allocator that stands at the given height.
func (l *Ledger) Check(height uintptr) error {
	var lower record
	for _, r := range append(l.marks[:len(l.marks):len(l.marks)], record{below: l.Tally, height: height}) {
		blocks, bytes := r.below.Blocks-lower.below.Blocks, r.below.InUse-lower.below.InUse
		if r.height < lower.height || bytes > r.height-lower.height || uintptr(blocks) > bytes || blocks == 0 && bytes != 0 {
			return fmt.Errorf("%d blocks of %d bytes in all cannot lie between heights %d and %d",
				blocks, int(bytes), lower.height, r.height)
		}
		lower = r
	}
	return nil
}
