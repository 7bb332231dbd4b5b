package offheap

import (
	"fmt"
	"math/bits"

	"github.com/heapwright/heapwright/offheap/internal/pages"
)

// Check validates the heap's structures, and reports a block that was freed
// twice and is still cached. No other call may be in progress.
func (h *Heap) Check() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return nil
	}
	a := audit{central: &h.central, shelves: make([][endClass]shelf, len(h.central.shards))}
	err := h.central.pages.Check(a.visit)
	if err == nil {
		err = a.checkShelves()
	}
	if err == nil {
		err = a.checkCaches(h.caches, h.large)
	}
	if err != nil {
		return fmt.Errorf("offheap: %w", err)
	}
	return nil
}

// audit works out from the runs in use what the heap should have counted.
type audit struct {
	*central
	shelves [][endClass]shelf
	large   tally
}

func (a *audit) visit(p pages.Page) error {
	k := class(a.Label(p.Bytes()).Class)
	if k == largeClass {
		a.large.add(1, int(a.Len(p).Bytes()))
		return nil
	}
	if !k.isSmall() || a.Len(p) != shapes[k].pages {
		return fmt.Errorf("page %d: a run of %d pages has class %d", p, a.Len(p), k)
	}
	for i := range a.Len(p) {
		if *a.Label((p + i).Bytes()) != (pages.Label{Class: uint8(k), Back: uint8(i)}) {
			return fmt.Errorf("page %d: the label does not lead to its span at %d", p+i, p)
		}
	}
	s, free := spanAt(&a.Memory, p), 0
	for _, word := range s.vacant {
		free += bits.OnesCount64(word)
	}
	if uint32(free) != s.free || s.free >= shapes[k].blocks || int(s.shard) >= len(a.shelves) {
		return fmt.Errorf("page %d: the span of shard %d counts %d free blocks and marks %d of %d", p, s.shard, s.free, free, shapes[k].blocks)
	}
	shelf := &a.shelves[s.shard][k]
	shelf.out += int(shapes[k].blocks - s.free)
	shelf.partial += min(s.free, 1)
	return nil
}

func (a *audit) checkShelves() error {
	for i := range a.shards {
		for k := firstClass; k < endClass; k++ {
			got, want := a.shards[i].classes[k], a.shelves[i][k]
			listed, prev := uint32(0), pages.None
			for p := got.first; p != pages.None && spanAt(&a.Memory, p).prev == prev; prev, p = p, spanAt(&a.Memory, p).next {
				listed++
			}
			if got.out != want.out || got.partial != want.partial || listed != want.partial {
				return fmt.Errorf("shard %d, %d-byte blocks: %d are out and %d spans partial, but it counts %d and %d, and lists %d",
					i, k.size(), want.out, want.partial, got.out, got.partial, listed)
			}
		}
	}
	return nil
}

func (a *audit) checkCaches(caches []*cache, large tally) error {
	seen := map[offset]bool{}
	for _, c := range caches {
		large.add(c.large.blocks, c.large.bytes)
		if c.bad.problem != "" {
			return fmt.Errorf("pointer %p %s", a.Pointer(c.bad.block), c.bad.problem)
		}
		for k := firstClass; k < endClass; k++ {
			for _, b := range c.slots[c.stacks[k].floor.Load():c.stacks[k].top] {
				if seen[b] || !a.isOut(b, k) {
					return fmt.Errorf("pointer %p was freed, but %s", a.Pointer(b), notLive)
				}
				seen[b] = true
			}
		}
	}
	if large != a.large {
		return fmt.Errorf("found %+v in large blocks, but counted %+v", a.large, large)
	}
	return nil
}

// isOut reports whether b is a block of class k that its span has handed out.
func (a *audit) isOut(b offset, k class) bool {
	p := a.spanOf(b)
	within := b - p.Bytes()
	i := uint32(within / k.size())
	return class(a.Label(b).Class) == k && within%k.size() == 0 && i < shapes[k].blocks && !spanAt(&a.Memory, p).isVacant(i)
}
