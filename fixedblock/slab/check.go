package slab

import (
	"fmt"

	"github.com/heapwright/heapwright/internal/arena"
)

// check validates every slab, and that their objects add up to the live count.
func (c *cache) check() error {
	live := 0
	if c.active != noSlab {
		used, ok := c.countUsed(c.active, c.free)
		if !ok {
			return c.corrupt(c.active, "free list")
		}
		live += used
	}
	for _, l := range []*list{&c.full, &c.partial, &c.empty} {
		// A loop of links would reach a slab from two sides, and fail on prev.
		for prev, s := noSlab, l.first; s != noSlab; prev, s = s, s.header().next {
			if c.slabOf(arena.Addr(s)) != s || !c.parent.Spans(arena.Addr(s)) {
				return c.corrupt(prev, "header")
			}
			h := s.header()
			if h.owner != c.identity() || h.prev != prev || c.listFor(h.used) != l {
				return c.corrupt(s, "header")
			}
			if used, ok := c.countUsed(s, h.free); !ok || used != h.used {
				return c.corrupt(s, "free list")
			}
			live += h.used
		}
	}
	if live != c.live {
		return fmt.Errorf("%s: the slabs hold %d objects of %d bytes, not %d", design, live, c.object.Size, c.live)
	}
	return nil
}

// countUsed returns the slots of s that are not in the list that starts at
// free, and whether that list is sound.
func (c *cache) countUsed(s slab, free arena.Addr) (used int, ok bool) {
	for used = c.slots; free != 0; free = *c.link(free) {
		at := uintptr(free) - uintptr(s) - c.first
		if used--; used < 0 || at%c.stride != 0 || at/c.stride >= uintptr(c.slots) {
			return 0, false
		}
	}
	return used, true
}

func (c *cache) corrupt(s slab, part string) error {
	return fmt.Errorf("%s: the slab of %d-byte objects at %#x has a corrupt %s", design, c.object.Size, uintptr(s), part)
}
