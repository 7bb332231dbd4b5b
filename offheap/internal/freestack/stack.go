// Package freestack keeps free blocks in stacks, one for each size class.
//
//	  0                   Top           Limit
//	  ▼                    ▼              ▼
//	┌─┬────────────────────┬──────────────┬───────┐
//	│0│ free blocks        │ unfilled     │ spare │
//	└─┴────────────────────┴──────────────┴───────┘
//
// A set of stacks has one owner, which pushes and pops with no lock and no
// atomic write. It also has a lock, which its user supplies. The owner takes
// that lock to refill an empty stack or to spill a full one: see capacity.go.
// A thief takes it to empty the stacks, even while the owner is using them: see
// theft.go.
//
// The race detector knows nothing of the barrier that a theft relies on, nor of
// pinning to a processor. So the methods that need no lock opt out of it.
package freestack

import (
	"sync/atomic"
	"unsafe"

	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// Stack is the free blocks of one class. Its fields are exported for the tuned
// copies of Pop and Push.
type Stack struct {
	Slots *pages.Addr
	Top   uint32
	Limit uint32          // the capacity, or 0 while frozen; changed under the lock only
	Ruler sizeclass.Ruler // for the user: the blocks that may be pushed
}

// Slot returns slot i, with no check of bounds.
//
//go:norace
func (s *Stack) Slot(i uint32) *pages.Addr {
	return (*pages.Addr)(unsafe.Add(unsafe.Pointer(s.Slots), uintptr(i)*SlotSize))
}

// SlotSize is the size of a slot in bytes.
const SlotSize = unsafe.Sizeof(pages.Addr(0))

// Pop takes the newest block. After a failure the owner must take the lock
// before it pushes.
//
//go:norace
func (s *Stack) Pop() (pages.Addr, bool) {
	top := s.Top - 1                       // vast if the stack is empty
	s.Top = top                            // order 1
	if top < atomic.LoadUint32(&s.Limit) { // order 2
		return *s.Slot(top), true
	}
	s.Top = top + 1
	return 0, false
}

// Unpop puts back the block that Pop has just given. The owner must take the
// lock before it pushes.
//
//go:norace
func (s *Stack) Unpop() { s.Top++ }

// Push stores b, and reports whether there was room. If not, b is in the spare
// slot, and the owner must take the lock and call [Set.Unpush] or [Set.Reset].
//
//go:norace
func (s *Stack) Push(b pages.Addr) bool {
	top := s.Top
	*s.Slot(top) = b                         // order 1
	s.Top = top + 1                          // order 2
	return top < atomic.LoadUint32(&s.Limit) // order 3
}

// IsTop reports whether b is the newest block.
//
//go:norace
func (s *Stack) IsTop(b pages.Addr) bool {
	return *(*pages.Addr)(unsafe.Add(unsafe.Pointer(s.Slot(s.Top)), -int(SlotSize))) == b
}

// Len returns the number of blocks. The owner may be changing it.
//
//go:norace
func (s *Stack) Len() int { return max(int(int32(s.Top)), 0) } // a failing Pop makes it -1 for a moment

// slots returns the first n slots.
func (s *Stack) slots(n int) []pages.Addr { return unsafe.Slice(s.Slots, n) }

// Backend is where a set's blocks come from and go to. It is called under the
// set's lock.
type Backend interface {
	// Take fills the front of into with at least one block, and returns how many.
	Take(k sizeclass.Class, into []pages.Addr) (int, error)
	// Give takes blocks back, and may overwrite the slice.
	Give(k sizeclass.Class, blocks []pages.Addr)
	// Claim says by how many bytes the stacks' capacities have risen, or fallen.
	Claim(bytes int)
	// Share returns the bytes that the capacities may add up to at present.
	Share() int
}

// Set is a stack for each class. It must not be copied.
type Set struct {
	Stacks  [sizeclass.End]Stack
	backend Backend
	rooms   [sizeclass.End]uint16 // the capacity that each stack has slots for
	stolen  [sizeclass.End]uint16 // how many of its oldest blocks a thief has taken
	scratch [2]pages.Addr         // the slots of every stack with no room
	sizing
}

// Init readies a set.
func (t *Set) Init(backend Backend) {
	t.backend = backend
	for k := range t.Stacks {
		t.Stacks[k].Slots = &t.scratch[1]
	}
}

// The methods from here on are for the owner, with the lock held.

// Blocks returns the blocks of class k, the oldest first.
func (t *Set) Blocks(k sizeclass.Class) []pages.Addr {
	s := &t.Stacks[k]
	return s.slots(s.Len())
}

// Unpush takes the block out of the spare slot of s. It returns the class None
// if s is not one of the set's stacks.
func (t *Set) Unpush(s *Stack) (sizeclass.Class, pages.Addr) {
	k := (uintptr(unsafe.Pointer(s)) - uintptr(unsafe.Pointer(&t.Stacks))) / unsafe.Sizeof(*s)
	if k >= uintptr(sizeclass.End) {
		return sizeclass.None, 0
	}
	s.Top--
	return sizeclass.Class(k), *s.Slot(s.Top)
}

// Flush gives back all but the newest keep blocks of each class. A set that has
// more than its share also gives up some capacity.
func (t *Set) Flush(keep int) {
	for k := sizeclass.First; k < sizeclass.End; k++ {
		t.keepNewest(k, keep)
	}
	if t.claimed > t.backend.Share() {
		t.halve()
	}
}

// keepNewest gives back all but keep blocks of class k, and returns how many it gave.
func (t *Set) keepNewest(k sizeclass.Class, keep int) int {
	blocks := t.Blocks(k)
	if len(blocks) <= keep {
		return 0
	}
	cut := len(blocks) - keep
	t.backend.Give(k, blocks[:cut])
	t.Stacks[k].Top = uint32(copy(blocks, blocks[cut:]))
	return cut
}

func (t *Set) capacity(k sizeclass.Class) int { return int(t.Stacks[k].Limit) }

// setCapacity moves the limit of class k, but not below its top. A stack keeps
// the slots that it has had, since it is likely to want them again.
func (t *Set) setCapacity(k sizeclass.Class, capacity int) {
	s := &t.Stacks[k]
	if room := int(t.rooms[k]); capacity > room {
		room = max(capacity, room+room/2)
		slots := make([]pages.Addr, 1+room+1)[1:]
		copy(slots, t.Blocks(k))
		s.Slots, t.rooms[k] = &slots[0], uint16(room)
	}
	t.claim((capacity - t.capacity(k)) * int(k.Size()))
	atomic.StoreUint32(&s.Limit, uint32(capacity))
}
