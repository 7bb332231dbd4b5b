package trace

import (
	"fmt"
	"sync"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
)

// Recorder is an allocator that passes each call to another and records it.
// It leaves out calls that fail or do nothing, and frees of blocks that are
// older than the recorder.
//
// It makes one call at a time, so any number of goroutines may use it.
type Recorder struct {
	mu    sync.Mutex
	inner alloc.Allocator
	calls builder
	slots map[unsafe.Pointer]int
}

// NewRecorder returns a recorder of the calls to a.
func NewRecorder(a alloc.Allocator) *Recorder {
	return &Recorder{inner: a, slots: map[unsafe.Pointer]int{}}
}

// Trace returns the calls so far, followed by a free of each block that is
// still live. Recording goes on. It is an error to have passed the limit on
// operations that [Read] has; the calls after that were served but not recorded.
func (r *Recorder) Trace(name string) (*Trace, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.calls.full() {
		return nil, fmt.Errorf("trace: record %s: %w", name, errTooManyOps)
	}
	return r.calls.finish(name), nil
}

// Alloc implements [alloc.Allocator].
func (r *Recorder) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p, err := r.inner.Alloc(l)
	if err == nil {
		r.record(nil, p, l)
	}
	return p, err
}

// Realloc implements [alloc.Allocator].
func (r *Recorder) Realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	moved, err := r.inner.Realloc(p, l, size)
	if err == nil {
		r.record(p, moved, alloc.Layout{Size: size, Align: l.Align})
	}
	return moved, err
}

// Free implements [alloc.Allocator].
func (r *Recorder) Free(p unsafe.Pointer, l alloc.Layout) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.inner.Free(p, l)
	r.record(p, nil, l)
}

// Stats implements [alloc.Allocator].
func (r *Recorder) Stats() alloc.Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.inner.Stats()
}

// record notes that the block at from is now at to, with layout l. A nil from
// is an allocation and a nil to is a free.
func (r *Recorder) record(from, to unsafe.Pointer, l alloc.Layout) {
	if r.calls.full() {
		return
	}
	slot, known := r.slots[from]
	delete(r.slots, from)
	if stale, ok := r.slots[to]; ok {
		// Its block was freed unseen, as by a bump allocator's Reset.
		r.calls.free(stale)
	}
	switch {
	case to == nil && known:
		r.calls.free(slot)
	case to != nil && known:
		r.calls.realloc(slot, l.Size)
		r.slots[to] = slot
	case to != nil:
		align, _ := contract.Align(l)
		r.slots[to] = r.calls.alloc(l.Size, align)
	}
}
