package trace

import (
	"context"
	"fmt"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
)

// collected marks an allocator whose blocks the garbage collector frees.
type collected interface{ Collected() }

// ReplayError says where a replay stopped, and why.
type ReplayError struct {
	Name string // of the trace
	Done int    // operations completed
	Err  error  // the allocator's error, the context's, or one that wraps [ErrCorrupt]
}

// Error names the trace, the operation (counting from 1) and the cause.
func (e *ReplayError) Error() string {
	return fmt.Sprintf("trace: %s: operation %d: %v", e.Name, e.Done+1, e.Err)
}

// Unwrap returns the cause.
func (e *ReplayError) Unwrap() error { return e.Err }

// Replayer runs a trace as fast as it can be run, for timing. It is for one
// goroutine at a time.
//
// It hides its pointers from the garbage collector. An allocator whose blocks
// live only while they are pointed to, such as one that calls make, must say so
// with a marker method, which is never called:
//
//	Collected()
type Replayer struct {
	trace  *Trace
	hidden []uintptr        // each slot's block, stored without a write barrier
	kept   []unsafe.Pointer // the same for a collected allocator, made on first use
}

// NewReplayer returns a replayer of t.
func NewReplayer(t *Trace) *Replayer {
	// Even a chunk's end names slot 0.
	return &Replayer{trace: t, hidden: make([]uintptr, max(t.slots, 1))}
}

// Run makes each call of the trace on a, and writes the first byte of each
// block that is allocated or resized. It checks nothing and, after the first
// run, allocates nothing. A run frees every block, so the next one finds a
// warm and empty heap.
//
// Run looks at ctx about once in a thousand operations. Any error is a
// [*ReplayError], and leaves the blocks that were live allocated.
func (r *Replayer) Run(ctx context.Context, a alloc.Allocator) error {
	if _, ok := a.(collected); !ok {
		return replay(ctx, r.trace, a, r.hidden)
	}
	if r.kept == nil {
		r.kept = make([]unsafe.Pointer, len(r.hidden))
	}
	err := replay(ctx, r.trace, a, r.kept)
	if err != nil {
		clear(r.kept)
	}
	return err
}

// address is how a replay stores a block's pointer.
type address interface{ uintptr | unsafe.Pointer }

func replay[A address](ctx context.Context, t *Trace, a alloc.Allocator, slots []A) error {
	for _, c := range t.chunks {
		if err := ctx.Err(); err != nil {
			return t.stoppedAt(&c[0], err)
		}
		if at, err := replayChunk(a, &c[0], unsafe.SliceData(slots)); err != nil {
			return t.stoppedAt(at, err)
		}
	}
	return nil
}

// replayChunk runs from c to the end of its chunk, or to the cell that fails.
//
// Go saves no register across a call, so the loop keeps only c, slots and a:
// no index, length or count. It needs no bounds checks, as every chunk ends in
// codeEnd and every slot is below Trace.slots.
func replayChunk[A address](a alloc.Allocator, c *cell, slots *A) (*cell, error) {
	var none A
	for {
		code := c.head & codeMask
		if code == codeAlloc {
			p, err := a.Alloc(alloc.Layout{Size: uintptr(c.arg), Align: contract.DefaultAlign})
			if err != nil {
				return c, err
			}
			*(*byte)(p) = 1
			*(*A)(c.slot(unsafe.Pointer(slots))) = A(p)
			c = c.plus(1)
			continue
		}
		slot := c.slot(unsafe.Pointer(slots))
		p := *(*unsafe.Pointer)(slot)
		if code == codeFree {
			*(*A)(slot) = none
			a.Free(p, alloc.Layout{Size: uintptr(c.arg), Align: contract.DefaultAlign})
			c = c.plus(1)
			continue
		}
		var err error
		var next *cell
		switch code {
		case codeRealloc:
			p, err = a.Realloc(p, alloc.Layout{Size: c.plus(2).whole(), Align: c.align()}, c.plus(1).whole())
			next = c.plus(3)
		case codeLongAlloc:
			p, err = a.Alloc(alloc.Layout{Size: c.plus(1).whole(), Align: c.align()})
			next = c.plus(2)
		case codeLongFree:
			*(*A)(slot) = none
			a.Free(p, alloc.Layout{Size: c.plus(1).whole(), Align: c.align()})
			c = c.plus(2)
			continue
		default:
			return nil, nil
		}
		if err != nil {
			return c, err
		}
		*(*byte)(p) = 1
		*(*A)(slot) = A(p)
		c = next
	}
}

func (c *cell) plus(n uintptr) *cell {
	return (*cell)(unsafe.Add(unsafe.Pointer(c), n*unsafe.Sizeof(*c)))
}

// slot returns the address of c's entry in a table of pointers.
func (c *cell) slot(table unsafe.Pointer) unsafe.Pointer {
	return unsafe.Add(table, uintptr(c.head>>codeBits)*unsafe.Sizeof(table))
}

// stoppedAt returns the error for a replay that got as far as a cell.
func (t *Trace) stoppedAt(at *cell, cause error) error {
	err := &ReplayError{Name: t.Name, Err: cause}
	for _, c := range t.chunks {
		for first := range c.ops() {
			if first == at {
				return err
			}
			err.Done++
		}
	}
	return err
}
