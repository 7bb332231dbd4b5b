package freestack

// This file is a model of one stack, its owner and a thief, on a processor with a
// store buffer. It tries every interleaving of their loads and stores.

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
)

// cell is a word of the model's memory.
type cell int8

const (
	topCell cell = iota
	limitCell
	firstSlot
	cells = firstSlot + modelCapacity + 1

	modelCapacity = 2
	garbage       = 7 // what a slot holds that has no block; blocks are 1 to 6
)

type store struct {
	to    cell
	value int8
}

// world is a state of the model.
type world struct {
	memory   [cells]int8
	buffer   [8]store // the owner's stores that nobody else sees yet, the oldest first
	buffered int

	call, line int  // the owner's place in its calls
	top        int8 // its register
	failed     bool // it is waiting for the lock

	step   int // the thief's place
	stolen int8

	held [garbage + 1]int8 // how many have each block: the program, or the backend
}

// model is the programs of the two sides.
type model struct {
	calls   []bool // true for a push
	steps   []step
	inOrder bool // stores leave the buffer in order, as on amd64
	seen    map[world]bool
}

func (w *world) ownerLoad(c cell) int8 {
	for _, s := range slices.Backward(w.buffer[:w.buffered]) {
		if s.to == c {
			return s.value
		}
	}
	return w.memory[c]
}

func (w *world) ownerStore(c cell, value int8) {
	w.buffer[w.buffered] = store{c, value}
	w.buffered++
}

func (w *world) commit(i int) {
	w.memory[w.buffer[i].to] = w.buffer[i].value
	w.buffered = len(slices.Delete(w.buffer[:w.buffered], i, i+1))
}

func (w *world) drain() {
	for w.buffered > 0 {
		w.commit(0)
	}
}

// pop and push run one line of Stack.Pop and Stack.Push.

func (w *world) pop() {
	switch w.line++; w.line {
	case 1:
		w.top = w.ownerLoad(topCell) - 1
		w.ownerStore(topCell, w.top)
	case 2:
		if uint8(w.top) >= uint8(w.ownerLoad(limitCell)) {
			w.line++
		}
	case 3:
		w.held[w.ownerLoad(firstSlot+cell(w.top))]++
		w.call, w.line = w.call+1, 0
	case 4:
		w.ownerStore(topCell, w.top+1)
		w.failed = true
	}
}

func (w *world) push() {
	switch w.line++; w.line {
	case 1:
		block := int8(modelCapacity + 1 + w.call)
		w.held[block]--
		w.top = w.ownerLoad(topCell)
		w.ownerStore(firstSlot+cell(w.top), block)
	case 2:
		w.ownerStore(topCell, w.top+1)
	case 3:
		w.failed = w.top >= w.ownerLoad(limitCell)
		w.call, w.line = w.call+1, 0
	}
}

func (w *world) thief(s step) {
	switch w.step++; s {
	case freeze:
		w.memory[limitCell] = 0
	case wait:
		w.drain()
	case measure:
		w.stolen = max(w.memory[topCell], 0)
	case take:
		for c := firstSlot; c < firstSlot+cell(w.stolen); c++ {
			w.held[w.memory[c]]++
			w.memory[c] = garbage // a backend may overwrite them
		}
	}
}

// isSound resets the stack, and reports whether exactly one party has each block.
func (w world) isSound() bool {
	w.drain()
	for i := w.stolen; i < w.memory[topCell]; i++ {
		w.held[w.memory[firstSlot+cell(i)]]++
	}
	return w.stolen <= w.memory[topCell] && w.held == [...]int8{0, 1, 1, 1, 1, 1, 1, 0}
}

// explore reports whether every run from w ends soundly.
func (m *model) explore(w world) bool {
	if m.seen[w] {
		return true
	}
	m.seen[w] = true
	var moves []func(*world)
	if !w.failed && w.call < len(m.calls) {
		if m.calls[w.call] {
			moves = append(moves, (*world).push)
		} else {
			moves = append(moves, (*world).pop)
		}
	}
	if w.step < len(m.steps) {
		moves = append(moves, func(w *world) { w.thief(m.steps[w.step]) })
	}
	if len(moves) == 0 {
		return w.isSound()
	}
	for i, s := range w.buffer[:w.buffered] {
		if !slices.ContainsFunc(w.buffer[:i], func(older store) bool { return m.inOrder || older.to == s.to }) {
			moves = append(moves, func(w *world) { w.commit(i) })
		}
	}
	for _, move := range moves {
		next := w
		if move(&next); !m.explore(next) {
			return false
		}
	}
	return true
}

// isSafe tries a theft against any three calls, on a stack of any length.
func isSafe(steps []step, inOrder bool) bool {
	for length := range int8(modelCapacity + 1) {
		start := world{
			memory: [cells]int8{topCell: length, limitCell: modelCapacity, garbage, garbage, garbage},
			held:   [...]int8{0, 1, 1, 1, 1, 1, 1, 0},
		}
		for i := range length {
			start.memory[firstSlot+cell(i)], start.held[i+1] = i+1, 0
		}
		for bits := range 8 {
			m := model{[]bool{bits&1 != 0, bits&2 != 0, bits&4 != 0}, steps, inOrder, map[world]bool{}}
			if !m.explore(start) {
				return false
			}
		}
	}
	return true
}

func TestATheftIsSafeInEveryInterleavingAndNeedsEachBarrier(t *testing.T) {
	for _, inOrder := range []bool{true, false} {
		steps := theft(inOrder)
		assert.True(t, isSafe(steps, inOrder), "stores in order: %t", inOrder)
		for i, s := range steps {
			if s == wait {
				assert.False(t, isSafe(slices.Delete(slices.Clone(steps), i, i+1), inOrder), "stores in order: %t; without step %d", inOrder, i)
			}
		}
	}
}
