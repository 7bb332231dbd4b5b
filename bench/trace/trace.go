// Package trace reads, writes, records and replays allocation traces.
//
// A trace is a program's calls to its allocator, with sizes only. On disk it
// is the .rep text of malloc courses, one operation a line:
//
//	a 0 48      allocate 48 bytes as block 0
//	a 1 100 64  the same, aligned to 64 bytes and not to 8
//	r 0 96      resize block 0
//	f 0         free it
//
// [Read] and [Open] load such a file, or the log that valgrind, glibc's mtrace
// or heaptrack made of any program. A [Recorder] makes a trace of a Go program.
// A [Replayer] runs a trace for timing, and [Trace.Verify] runs it to check the
// allocator.
//
// A [Trace] is in a normal form, whatever it was made from: calls that do
// nothing (size 0, freeing null) are left out, ids are renumbered as dense
// slots, and the blocks that the program never freed are freed at the end.
package trace

import (
	"errors"
	"iter"

	"github.com/heapwright/heapwright/alloc"
)

// Limits on a trace. Past any of them [Read] stops with an error.
const (
	maxOps   = 25_000_000 // operations, with the frees that are added at the end
	maxLines = 50_000_000 // lines, with comments and blank ones
	maxLine  = 4096       // bytes in a line; a log's longer lines lose their middles
	maxBytes = 1 << 30    // bytes of text, after decompression

	maxPrograms = 100_000 // programs or processes in a log
)

// ErrTooLong is the cause of the error for a file or a recording that passes one
// of the limits of [Read]. A [Selection] can still read the start of such a file.
var ErrTooLong = errors.New("the trace is too long")

// Kind is the call that an operation makes. Its value is its letter in a file.
type Kind byte

// The kinds of operation.
const (
	Alloc   Kind = 'a'
	Realloc Kind = 'r'
	Free    Kind = 'f'
)

// Op is one call to an allocator.
type Op struct {
	Kind  Kind
	Slot  int     // names the block while it lives; below [Trace.Slots]
	Old   uintptr // the block's size before the call; 0 for Alloc
	Size  uintptr // its size after the call; 0 for Free
	Align uintptr // a power of two
}

func (o Op) before() alloc.Layout { return alloc.Layout{Size: o.Old, Align: o.Align} }
func (o Op) after() alloc.Layout  { return alloc.Layout{Size: o.Size, Align: o.Align} }

// Trace is a valid sequence of operations that leaves no block live. The
// sequence never changes, so goroutines may share a trace.
type Trace struct {
	// Name is what reports and errors call the trace.
	Name string

	chunks []chunk
	len    int
	slots  int
	peak   uint64

	log       Log
	programs  []Program
	truncated bool
}

// Len returns the number of operations.
func (t *Trace) Len() int { return t.len }

// Slots returns the most blocks that are live at once.
func (t *Trace) Slots() int { return t.slots }

// PeakLive returns the most bytes that are live at once, or the largest
// uint64 if they are more than that.
func (t *Trace) PeakLive() uint64 { return t.peak }

// Ops yields the operations in order.
func (t *Trace) Ops() iter.Seq[Op] {
	return func(yield func(Op) bool) {
		for _, c := range t.chunks {
			for _, op := range c.ops() {
				if !yield(op) {
					return
				}
			}
		}
	}
}
