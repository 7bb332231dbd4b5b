package offheap

// This file has the cache and its states.
//
//	             the owner's next call, unless the heap is tight
//	┌──────────┐ ───────────────────────────────────────────► ┌────────┐
//	│ inactive │                                              │ active │
//	└──────────┘                                              └─┬────▲─┘
//	     ▲ the owner's next call                    each period │    │ the owner's
//	┌────┴─────┐                                              ┌─▼────┴─┐ next call
//	│  stolen  │ ◄─────────────────────────────────────────── │  idle  │
//	└──────────┘   a period later, or when the heap reclaims  └────────┘

import (
	"math/rand/v2"
	"sync"

	"github.com/heapwright/heapwright/offheap/internal/central"
	"github.com/heapwright/heapwright/offheap/internal/freestack"
	"github.com/heapwright/heapwright/offheap/internal/guard"
	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// state is where a cache is in its life. Only an active one has open gates.
type state uint8

const (
	inactive state = iota // holds nothing, and its owner's calls go straight to the spans
	active                // serves its owner with no lock
	idle                  // holds blocks, but waits for a sign of life from its owner
	stolen                // a thief has emptied it, but for a block that the owner was moving
)

// cache keeps free blocks for one owner at a time.
type cache struct {
	// What the fast paths read.
	ready freestack.Set
	gates
	pages.Memory
	sampler
	tag   central.Tag // that of the home shard's smallest blocks
	guard guard.Guard

	// delayed holds freed blocks that must not be used again at once: other
	// shards' blocks on their way home or, with hardening, any block.
	delayed *freestack.Set

	// mu keeps the owner's slow paths apart from thieves and from Close.
	mu      sync.Mutex
	state   state
	calm    int // calls since it was stolen or refused
	home    *central.Shard
	receipt central.Receipt

	heap  *Heap
	debt  pages.Debt // for the owner to pay once it holds no lock
	index int        // in heap.caches, whose lock guards it
}

// gates are what the fast paths compare a request with. While they are zero,
// every call takes the slow path.
type gates struct {
	labelled uintptr // the offsets below it have labels

	// The usual tuned copies know nothing of guards, and have gates of their own.
	tunedOffsets uintptr // labelled
	tunedSizes   uintptr // sizeclass.MaxSize
}

// newCache returns a cache that has no owner, and is warm if one is to be had.
func (h *Heap) newCache() *cache {
	if c, ok := h.spares.Get().(*cache); ok {
		return c
	}
	if h.cachesMade.Add(1)%sweepInterval == 0 {
		h.afterCall(h.sweep())
	}
	homes := h.central.Homes()
	c := &cache{Memory: h.central.Memory, guard: h.central.Guard, heap: h, home: &homes[0]}
	if h.tight.Load() { // it may stay inactive for long, so spread them out
		c.home = &homes[rand.IntN(len(homes))]
	}
	c.ready.Init((*backend)(c))
	return c
}

// lock begins a slow path of the owner, and reports whether the heap is open.
func (c *cache) lock() bool {
	c.mu.Lock()
	if c.heap.closed.Load() {
		return false
	}
	if c.state == stolen {
		c.reset()
	}
	switch c.state {
	case inactive:
		c.activate()
	case idle:
		c.flush()
	}
	if c.state == active {
		c.openGates()
	}
	return true
}

// unlock releases c.mu, and then panics if a misuse has come to light. A program
// that recovers and repeats the call finds the gates shut, and so panics again.
func (c *cache) unlock() {
	r := c.receipt
	c.receipt = central.Receipt{}
	c.debt += r.Debt
	if r.Bad == (guard.Misuse{}) {
		c.mu.Unlock()
		return
	}
	c.shutGates()
	c.mu.Unlock()
	panic(r.Bad.Message(design))
}

// takeDebt returns what the owner's slow paths have left to pay.
func (c *cache) takeDebt() (d pages.Debt) {
	d, c.debt = c.debt, 0
	return d
}

// The methods from here on need c.mu. Only the owner may call those but shutGates.

// shutGates makes the owner's next call take the slow path.
func (c *cache) shutGates() { c.gates = gates{} }

func (c *cache) openGates() {
	c.follow(&c.heap.profile)
	c.labelled = c.heap.central.Pages.Top()
	if !c.guard.Marking {
		c.tunedOffsets, c.tunedSizes = c.labelled, sizeclass.MaxSize
	}
}

// activate makes an inactive cache active, if it may be and that takes no waiting.
func (c *cache) activate() {
	h := c.heap
	if c.calm++; h.tight.Load() && c.calm < h.calmSpell() || !h.mu.TryLock() {
		return
	}
	defer h.mu.Unlock()
	if h.closed.Load() {
		return
	}
	h.enlist(c)
	c.state, c.tag = active, c.home.Tag(sizeclass.First)
	for k := sizeclass.First; k < sizeclass.End; k++ {
		c.ready.Stacks[k].Ruler = c.home.Ruler(k)
	}
}

// flush makes an idle cache active. It gives the blocks back first, or those of
// sizes that the program no longer uses would stay for ever.
func (c *cache) flush() {
	c.state = active
	c.ready.Flush(0)
	switch {
	case c.delayed == nil:
	case c.guard.Hardened:
		c.delayed.Flush(1) // a block that was just freed must not be the next one out
	default:
		c.delayed.Flush(0)
	}
}

// reset makes a stolen cache inactive.
func (c *cache) reset() {
	c.state, c.calm = inactive, 0
	for set := range c.sets {
		set.Reset()
	}
}

// sets yields the cache's one or two sets of stacks.
//
//go:norace
func (c *cache) sets(yield func(*freestack.Set) bool) {
	if delayed := c.delayed; yield(&c.ready) && delayed != nil {
		yield(delayed)
	}
}

// backend is a cache as its stacks see it.
type backend cache

func (c *backend) Take(k sizeclass.Class, into []addr) (int, error) {
	n, _, err := c.heap.central.Take(c.home, k, into, &c.receipt)
	return n, err
}

func (c *backend) Give(k sizeclass.Class, blocks []addr) { c.heap.central.Give(k, blocks, &c.receipt) }

func (c *backend) Claim(bytes int) { c.heap.budget.claimed.Add(int64(bytes)) }

func (c *backend) Share() int { return c.heap.budget.share() }
