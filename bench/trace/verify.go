package trace

import (
	"context"
	"errors"
	"fmt"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
)

// ErrCorrupt means that an allocator returned a bad pointer or damaged a block.
var ErrCorrupt = errors.New("corrupt block")

// Step is an operation that has been carried out.
type Step struct {
	Op
	From unsafe.Pointer // where the block was; nil for Alloc
	To   unsafe.Pointer // where it is now; nil for Free
}

// Verify makes each call of the trace on a and checks the results. It fills
// every byte of every block with a pattern of that block's own, and checks the
// pattern when the block is resized or freed. So it finds blocks that overlap,
// are misaligned, are written to by the allocator or lose bytes as they move.
//
// If observe is not nil, it is called after each operation. Errors are as for
// [Replayer.Run].
func (t *Trace) Verify(ctx context.Context, a alloc.Allocator, observe func(Step)) error {
	blocks := make([]patterned, t.slots)
	done := 0
	for _, c := range t.chunks {
		if err := ctx.Err(); err != nil {
			return &ReplayError{t.Name, done, err}
		}
		for _, op := range c.ops() {
			b := &blocks[op.Slot]
			from := b.start
			if op.Kind == Alloc {
				b.pattern = newPattern(done)
			}
			if err := b.apply(op, a); err != nil {
				return &ReplayError{t.Name, done, err}
			}
			if observe != nil {
				observe(Step{op, from, b.start})
			}
			done++
		}
	}
	return nil
}

// patterned is a block and what it should hold.
type patterned struct {
	start   unsafe.Pointer
	pattern pattern
}

func (b *patterned) apply(op Op, a alloc.Allocator) (err error) {
	// Bytes that the call keeps are checked after it, and the rest before.
	kept := min(op.Old, op.Size)
	if err := b.check(op, kept, op.Old); err != nil {
		return err
	}
	switch op.Kind {
	case Free:
		a.Free(b.start, op.before())
		b.start = nil
		return nil
	case Alloc:
		b.start, err = a.Alloc(op.after())
	case Realloc:
		b.start, err = a.Realloc(b.start, op.before(), op.Size)
	}
	if err != nil {
		return err
	}
	if b.start == nil || uintptr(b.start)&(op.Align-1) != 0 {
		return fmt.Errorf("%w: %q gave %#x, which is nil or not aligned to %d", ErrCorrupt, op, uintptr(b.start), op.Align)
	}
	if err := b.check(op, 0, kept); err != nil {
		return err
	}
	b.pattern.fill(contract.Bytes(b.start, op.Size), int(kept))
	return nil
}

func (b *patterned) check(op Op, from, to uintptr) error {
	if at := b.pattern.mismatch(contract.Bytes(b.start, to), int(from)); at >= 0 {
		return fmt.Errorf("%w: at %q, byte %d of the block at %#x has changed", ErrCorrupt, op, at, uintptr(b.start))
	}
	return nil
}
