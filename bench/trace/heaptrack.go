package trace

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/heapwright/heapwright/internal/contract"
)

// heaptrack reads the data file of KDE's heaptrack, in which every number is
// hexadecimal. The usual file names no block, only its kind:
//
//	v 10400 3   the versions of the tool and of the format
//	X ./prog    the command line
//	a 30 8      the next kind, counting from 0: its size and its call stack
//	+ 1         an allocation of kind 1
//	- 1         a free of some block of kind 1, here taken to be the newest
//
// The file of "heaptrack --raw" has addresses, so each free is exact:
//
//   - 30 8 5602a0   size, call stack and address
//   - 5602a0
//
// Both give a resize as a free and an allocation, and neither has alignments.
type heaptrack struct {
	*ledger
	command  string
	kinds    paged[blockKind]
	numKinds int
	older    paged[uint32] // by slot: the slot of the next older block of its kind
}

// A blockKind is the blocks that have one size and one call stack.
type blockKind struct {
	size   uint64
	live   uint32
	newest uint32 // its slot, if any is live
}

const (
	heaptrackFormat = 3 // the newest that is known

	// These start the lines on strings, symbols, stacks, modules, time, the
	// process and its host.
	heaptrackOthers = "sitmcRxXIAS"
)

func newHeaptrack(l *ledger) logReader { return &heaptrack{ledger: l} }

func isHeaptrack(line []byte) bool {
	const firstVersion = 0x10000
	letter, numbers, n := parseHeaptrack(line)
	return letter == 'v' && n > 0 && numbers[0] >= firstVersion
}

func (h *heaptrack) line(text []byte) error {
	if commandLine, ok := bytes.CutPrefix(text, []byte("X ")); ok {
		h.command = command(commandLine)
	}
	if text[0] == '#' || strings.IndexByte(heaptrackOthers, text[0]) >= 0 && (len(text) == 1 || text[1] <= ' ') {
		return nil
	}
	switch letter, numbers, n := parseHeaptrack(text); {
	case letter == 'v' && n > 0:
		return h.version(numbers[1])
	case letter == 'a' && n == 2:
		return h.define(numbers[0])
	case letter == '+' && n == 1:
		return h.push(numbers[0])
	case letter == '+' && n == 3:
		if h.numKinds > 0 {
			return errMixedHeaptrack
		}
		h.malloc(numbers[2], numbers[0], 0)
	case letter == '-' && n == 1 && h.numKinds > 0:
		h.pop(numbers[0])
	case letter == '-' && n == 1:
		h.release(numbers[0])
	default:
		h.skip(otherOutput)
	}
	return nil
}

func (h *heaptrack) end() error {
	h.name(h.command)
	return nil
}

var errMixedHeaptrack = errMixed("heaptrack")

func (h *heaptrack) version(format uint64) error {
	switch {
	case format > heaptrackFormat:
		return fmt.Errorf("the file has version %d of heaptrack's format, and only those up to %d are known", format, heaptrackFormat)
	case h.numKinds > 0 || h.calls > 0:
		return errMixedHeaptrack
	}
	return nil
}

func (h *heaptrack) define(size uint64) error {
	switch {
	case h.numKinds == 0 && h.trace.log.Allocs > 0:
		return errMixedHeaptrack
	case h.numKinds == maxOps:
		return errTooManyOps
	case !fits(size):
		return fmt.Errorf("size %d does not fit in a uintptr", size)
	}
	h.kinds.at(h.numKinds).size = size
	h.numKinds++
	return nil
}

func (h *heaptrack) push(index uint64) error {
	if index >= uint64(h.numKinds) {
		// Kinds are numbered by their order, so every later size would be wrong.
		return fmt.Errorf(`allocation of kind %x, which no "a" line defines: the file has lost lines`, index)
	}
	kind := h.kinds.at(int(index))
	kind.live++
	if slot := h.begin(kind.size, contract.DefaultAlign); slot != noSlot {
		*h.older.at(slot), kind.newest = kind.newest, uint32(slot)
	}
	return nil
}

func (h *heaptrack) pop(index uint64) {
	if index >= uint64(h.numKinds) || h.kinds.at(int(index)).live == 0 {
		h.ignore(unknownFree)
		return
	}
	kind, slot := h.kinds.at(int(index)), noSlot
	kind.live--
	if kind.size > 0 {
		slot = int(kind.newest)
		kind.newest = *h.older.at(slot)
	}
	h.retire(slot)
}

// parseHeaptrack splits a line of one letter and n numbers. For any other
// line, n is 0.
func parseHeaptrack(line []byte) (letter byte, numbers [3]uint64, n int) {
	var room [4][]byte
	words := fields(room[:0], line)
	if len(words) == 0 || len(words) > len(room) || len(words[0]) != 1 {
		return 0, numbers, 0
	}
	for i, word := range words[1:] {
		var ok bool
		if numbers[i], ok = digits(word, 16); !ok {
			return 0, numbers, 0
		}
	}
	return words[0][0], numbers, len(words) - 1
}
