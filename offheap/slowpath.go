package offheap

// This file has the complete Alloc and Free, which the owner of a cache falls
// back on when a pop or a push is not enough. They may block.

import (
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/offheap/internal/central"
	"github.com/heapwright/heapwright/offheap/internal/freestack"
	"github.com/heapwright/heapwright/offheap/internal/guard"
	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// From this size on, a zeroed block is worth a trip past the cache to learn
// whether it is zero already.
const minFresh = 4 << 10

// request is a valid layout, and how to serve it.
type request struct {
	size, align uintptr
	zeroed      bool
	sampled     bool // the block is for the profile
	desperate   bool // the caches have been emptied, so it is this or a refusal
}

// grant is a block that is being handed out.
type grant struct {
	pages.Grant
	size uintptr // usable
}

// usedBlock is the grant of a block that may hold old bytes.
func usedBlock(b addr, size uintptr) grant { return grant{pages.Grant{Addr: b, Stale: size}, size} }

// alloc allocates a block, and clears it if zeroed is set.
func (c *cache) alloc(l alloc.Layout, zeroed bool) (unsafe.Pointer, error) {
	align, ok := contract.Align(l)
	if l.Size == 0 || !ok {
		return nil, contract.Reject(design, l)
	}
	r := request{size: l.Size, align: align, zeroed: zeroed, sampled: c.isDue(&c.heap.profile, l.Size)}
	g, err := c.insist(r, c.take)
	if err != nil {
		return nil, err
	}
	if zeroed {
		c.heap.central.Pages.Zero(g.Grant, l.Size)
	}
	return g.Addr.Pointer(), nil
}

// attempt calls try with c.mu held, and adds its block to the profile if it is due.
func (c *cache) attempt(r request, try func(request) (grant, error)) (g grant, err error) {
	if err = ErrClosed; c.lock() {
		g, err = try(r)
	}
	if err != nil {
		c.calm = 0
	} else if r.sampled {
		c.heap.central.Sample(g.Addr)
	}
	c.unlock()
	if err == nil && r.sampled {
		c.heap.profile.Add(uintptr(g.Addr), r.size, g.size)
	}
	return g, err
}

// take finds a block. The caller holds c.mu.
func (c *cache) take(r request) (grant, error) {
	k := sizeclass.For(r.size, r.align)
	if k == sizeclass.None {
		return c.takeLarge(r)
	}
	g, err := c.takeSmall(k, r)
	if err != nil && r.desperate {
		b, larger := c.heap.central.TakeLarger(k, r.align)
		if larger == sizeclass.None {
			return c.takeLarge(r) // a few pages may fit where a span does not
		}
		g, err = usedBlock(b, larger.Size()), nil
	}
	if err == nil {
		c.heap.central.HandOut(g.Addr, &c.receipt)
	}
	return g, err
}

func (c *cache) takeSmall(k sizeclass.Class, r request) (grant, error) {
	from := c.home
	switch {
	case r.sampled:
		from = c.heap.central.ForProfile()
	case c.state == inactive:
	case r.zeroed && r.size >= minFresh && c.ready.Stacks[k].Len() == 0:
	default:
		b, err := c.ready.Refill(k)
		return usedBlock(b, k.Size()), err
	}
	var one [1]addr
	_, zero, err := c.heap.central.Take(from, k, one[:], &c.receipt)
	g := usedBlock(one[0], k.Size())
	if zero {
		g.Stale = 0
	}
	return g, err
}

func (c *cache) takeLarge(r request) (grant, error) {
	if err := c.heap.checkSize(r); err != nil {
		return grant{}, err
	}
	n := pages.For(r.size)
	g, err := c.heap.central.AllocLarge(c.home, n, r.align, &c.receipt)
	return grant{g, n.Bytes()}, err
}

// free frees the block at b. Once the heap is closed it does nothing.
func (c *cache) free(b addr) {
	if c.lock() {
		c.release(c.inspect(b))
	}
	c.unlock()
}

// release frees b. The caller holds c.mu.
func (c *cache) release(b central.Block) {
	c.unsample(b)
	switch k := b.Label.Class(); {
	case b.IsLarge():
		c.heap.central.FreeLarge(c.home, b, &c.receipt)
	case !c.guard.TakeBack(b.Addr):
		c.receipt.Bad = guard.Misuse{Pointer: b.Addr, Problem: guard.NotLive}
	case c.state == inactive || b.Label.Tag() == central.Sampled:
		c.heap.central.Give(k, []addr{b.Addr}, &c.receipt)
	case c.delays(b.Label):
		c.delay(k, b.Addr)
	default:
		c.ready.Spill(k, b.Addr)
	}
}

// delay keeps a freed block from being the next one out. After its wait it goes
// home or, with hardening, is used again here. The caller holds c.mu.
func (c *cache) delay(k sizeclass.Class, b addr) {
	if c.delayed == nil {
		delayed := new(freestack.Set)
		delayed.Init((*backend)(c))
		c.delayed = delayed
	}
	if c.guard.Hardened {
		c.delayed.Delay(k, b, &c.ready)
	} else {
		c.delayed.Delay(k, b, nil)
	}
}

// overflow finds room for the block that a push has left in the spare slot of s.
// It does not open the gates, so that a second free of that block finds it either
// on top of its stack, or behind shut gates.
func (c *cache) overflow(s *freestack.Stack) {
	c.mu.Lock()
	if c.heap.closed.Load() {
		c.shutGates() // the spare slot is taken, and Close may not have got here yet
	} else if c.state == stolen {
		c.reset()
	} else if k, b := c.ready.Unpush(s); k != sizeclass.None {
		c.ready.Spill(k, b)
	} else {
		c.delay(c.delayed.Unpush(s))
	}
	c.unlock()
}

// describe returns the block at b, and false once the heap is closed.
func (c *cache) describe(b addr) (block central.Block, open bool) {
	if open = c.lock(); open {
		block = c.inspect(b)
	}
	c.unlock()
	return block, open
}

// inspect describes the live block at b. If there is none, it releases c.mu,
// which the caller holds, and panics.
func (c *cache) inspect(b addr) central.Block {
	block, problem := c.heap.central.Inspect(b)
	if k := block.Label.Class(); k.IsValid() {
		for set := range c.sets {
			if set.Stacks[k].IsTop(b) {
				problem = guard.NotLive
			}
		}
	}
	if problem != "" {
		c.receipt.Bad = guard.Misuse{Pointer: b, Problem: problem}
		c.unlock()
	}
	return block
}
