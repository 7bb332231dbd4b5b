package trace

import (
	"math/bits"
	"slices"

	"github.com/heapwright/heapwright/internal/contract"
)

// ledger turns a C program's calls, which name blocks by address, into a trace.
//
// A tool logs a resize after it is done. By then another thread may have been
// given the old address, and have logged that first:
//
//	thread 2   malloc(8) = A
//	thread 1   realloc(A, 900) = B     of the block that was at A before
//
// So a block whose address is handed out again is not lost. It is displaced:
// kept under another id until its own call arrives.
type ledger struct {
	blocks
	in        *lines
	calls     int // with those that do nothing
	displaced int // blocks that are so now
	since     int // the line from which some block has been

	hasOutput bool // the log is standard error, where the program may write any bytes
}

// displacedID is the id of the block that was at an address before. No
// program's heap lies in the upper half of the address space.
func displacedID(address uint64) uint64 { return address ^ 1<<63 }

// noSlot stands for the slot of a block of 0 bytes, which has none.
const noSlot = -1

func newLedger(in *lines) *ledger { return &ledger{blocks: newBlocks(), in: in} }

// malloc enters a call that returned address. An align of 0 is unstated.
func (l *ledger) malloc(address, size, align uint64) {
	// As in glibc, an alignment is rounded up to a power of two.
	shift := bits.Len64(max(align, contract.DefaultAlign) - 1)
	if address == 0 || !fits(size) || shift >= bits.UintSize {
		l.ignore(failedCall)
		return
	}
	l.vacate(address)
	l.put(address, l.begin(size, 1<<shift))
}

// resize enters a call of realloc that returned address.
func (l *ledger) resize(old, address, size uint64) {
	switch {
	case old == 0:
		l.malloc(address, size, 0)
		return
	case address == 0 && size == 0:
		l.release(old)
		return
	case address == 0 || !fits(size):
		l.ignore(failedCall)
		return
	}
	slot, known := l.takeDisplaced(old)
	if !known {
		slot, known = l.take(old)
	}
	switch {
	case !known:
		l.skip(unknownStart)
		l.malloc(address, size, 0)
	case slot == noSlot || size == 0:
		l.retire(slot)
		l.malloc(address, size, 0)
	default:
		l.calls++
		l.trace.log.Resizes++
		l.realloc(slot, uintptr(size))
		l.vacate(address)
		l.put(address, slot)
	}
}

// release enters a call of free.
func (l *ledger) release(address uint64) {
	if address == 0 {
		l.ignore(nullFree)
		return
	}
	slot, known := l.take(address)
	if !known {
		slot, known = l.takeDisplaced(address)
	}
	if !known {
		l.ignore(unknownFree)
		return
	}
	l.retire(slot)
}

// fits reports whether this host could ask for size bytes.
func fits(size uint64) bool { return bits.Len64(size) <= bits.UintSize }

// begin counts an allocation, and returns its slot.
func (l *ledger) begin(size uint64, align uintptr) (slot int) {
	l.calls++
	l.trace.log.Allocs++
	if size == 0 {
		l.skip(zeroSize)
		return noSlot
	}
	return l.alloc(uintptr(size), align)
}

// retire counts a free, and makes it.
func (l *ledger) retire(slot int) {
	l.calls++
	l.trace.log.Frees++
	if slot != noSlot {
		l.free(slot)
	}
}

// vacate displaces any block at address. One displaced before it has waited
// in vain, and is freed.
func (l *ledger) vacate(address uint64) {
	slot, occupied := l.take(address)
	if !occupied {
		return
	}
	if l.displaced == 0 {
		l.since = l.in.number
	}
	if stale, ok := l.take(displacedID(address)); ok {
		l.displaced--
		l.skipAt(missedFree, l.since)
		if stale != noSlot {
			l.free(stale)
		}
	}
	l.displaced++
	l.put(displacedID(address), slot)
}

func (l *ledger) takeDisplaced(address uint64) (slot int, ok bool) {
	if l.displaced > 0 {
		if slot, ok = l.take(displacedID(address)); ok {
			l.displaced--
		}
	}
	return slot, ok
}

func (l *ledger) take(id uint64) (slot int, ok bool) {
	if slot, ok := l.live.remove(id); ok {
		return slot, true
	}
	return noSlot, l.empty.remove(id)
}

func (l *ledger) put(id uint64, slot int) {
	if slot == noSlot {
		l.empty.add(id)
	} else {
		l.live.insert(id, slot)
	}
}

// ignore counts a call that adds nothing to the trace.
func (l *ledger) ignore(why reason) {
	l.calls++
	l.skip(why)
}

func (l *ledger) skip(why reason) { l.skipAt(why, l.in.number) }

func (l *ledger) skipAt(why reason, line int) {
	log := &l.trace.log
	i := slices.IndexFunc(log.Skipped, func(s Skip) bool { return s.What == string(why) })
	if i < 0 {
		i, log.Skipped = len(log.Skipped), append(log.Skipped, Skip{What: string(why), Line: line})
	}
	log.Skipped[i].Count++
	log.Skipped[i].Line = min(log.Skipped[i].Line, line)
}

// name records the command of a log that holds one program.
func (l *ledger) name(command string) {
	if command != "" {
		l.trace.programs = []Program{{Command: command, Calls: l.calls, Read: true}}
	}
}

// end accounts for the blocks that are still displaced.
func (l *ledger) end() {
	for range l.displaced {
		l.skipAt(missedFree, l.since)
	}
	slices.SortStableFunc(l.trace.log.Skipped, func(a, b Skip) int { return a.Line - b.Line })
}
