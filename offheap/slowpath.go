package offheap

// This file has the complete operations, which the owner of a cache falls back
// on when a pop or a push is not enough. They may block.

import (
	"fmt"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/offheap/internal/pages"
)

const (
	design = "offheap"

	// From this size on, a zeroed block is worth a trip past the cache to learn
	// whether it is zero already.
	minFresh = 4 << 10
)

// unlock releases c.mu, and then panics if a misuse came to light under it.
func (c *cache) unlock() {
	bad := c.bad
	c.bad = misuse{}
	c.mu.Unlock()
	if bad.problem != "" {
		panic(contract.Misuse(design, c.Pointer(bad.block), bad.problem))
	}
}

// alloc allocates a block, and clears it if zeroed is set.
func (c *cache) alloc(l alloc.Layout, zeroed bool) (unsafe.Pointer, error) {
	align, ok := contract.Align(l)
	if l.Size == 0 || !ok {
		return nil, contract.Reject(design, l)
	}
	c.mu.Lock()
	b, zero, err := c.take(l.Size, align, zeroed)
	c.unlock()
	if err != nil && err != ErrClosed && c.heap.couldHold(l.Size, align) {
		c.heap.reclaim(c, func() { b, zero, err = c.take(l.Size, align, zeroed) })
	}
	switch {
	case err == ErrClosed:
		return nil, err
	case err != nil:
		return nil, contract.OutOfMemory(design, l, err)
	}
	p := c.Pointer(b)
	if zeroed && !zero {
		clear(contract.Bytes(p, l.Size))
	}
	return p, nil
}

// take finds a block, and reports whether it is known to be zero. The caller
// holds c.mu.
func (c *cache) take(size, align uintptr, zeroed bool) (b offset, zero bool, err error) {
	k := classFor(size, align)
	switch {
	case c.isShut():
		err = ErrClosed
	case k == noClass:
		b, zero, err = c.takeLarge(size, align)
	case zeroed && size >= minFresh && c.stacks[k].len() == 0:
		var one [1]offset
		_, zero, err = c.heap.central.take(c.home, k, one[:])
		b = one[0]
	default:
		b, err = c.refill(k)
	}
	return b, zero, err
}

func pagesFor(size uintptr) pages.Count { return pages.Count((size + pages.Size - 1) / pages.Size) }

func (c *cache) takeLarge(size, align uintptr) (offset, bool, error) {
	if !c.heap.couldHold(size, align) {
		return 0, false, fmt.Errorf("the heap has room for %d bytes at most", min(c.bound, c.heap.limit))
	}
	n := pagesFor(size)
	p, zero, err := c.heap.central.pages.Alloc(n, align)
	if err != nil {
		return 0, false, err
	}
	c.Label(p.Bytes()).Class = uint8(largeClass)
	c.large.add(1, int(n.Bytes()))
	return p.Bytes(), zero, nil
}

// inspect returns the class and the usable size of the block p. The caller
// holds c.mu, which inspect releases if it panics.
func (c *cache) inspect(p unsafe.Pointer) (class, uintptr) {
	b := c.Offset(p)
	k := c.classAt(b)
	if k.isSmall() {
		return k, k.size()
	}
	if k == largeClass && b%pages.Size == 0 {
		return k, c.Len(pages.Page(b / pages.Size)).Bytes()
	}
	message := contract.Foreign(design, p)
	if k == largeClass {
		message = contract.Misuse(design, p, inside)
	} else if b < c.bound {
		message = contract.Misuse(design, p, notLive)
	}
	c.unlock()
	panic(message)
}

// free frees p, which is not nil. Once the heap is closed it does nothing.
func (c *cache) free(p unsafe.Pointer) {
	c.mu.Lock()
	if !c.isShut() {
		b := c.Offset(p)
		if k, size := c.inspect(p); k == largeClass {
			c.Label(b).Class = uint8(noClass)
			c.large.add(-1, -int(size))
			c.heap.central.pages.Free(pages.Page(b / pages.Size))
		} else {
			c.spill(k, b)
		}
	}
	c.unlock()
}

// usableSize returns the size of the block p, or 0 once the heap is closed.
func (c *cache) usableSize(p unsafe.Pointer) (size uintptr) {
	c.mu.Lock()
	if p != nil && !c.isShut() {
		_, size = c.inspect(p)
	}
	c.unlock()
	return size
}

// realloc resizes p, of which the first l.Size bytes at most are worth keeping.
func (c *cache) realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	to := alloc.Layout{Size: size, Align: l.Align}
	align, ok := contract.Align(l)
	switch {
	case p == nil:
		return c.alloc(to, false)
	case size == 0:
		c.free(p)
		return nil, nil
	case !ok:
		return nil, contract.Reject(design, to)
	}
	usable, done, err := c.resize(p, size, align)
	if err != nil {
		return nil, err
	}
	if done {
		return p, nil
	}
	moved, err := c.alloc(to, false)
	if err != nil {
		if c.makeDo(p, usable, size, align) {
			return p, nil
		}
		return nil, err
	}
	contract.Copy(moved, p, min(l.Size, usable, size))
	if b := c.Offset(p); !c.push(c.classAt(b), b) {
		c.free(p)
	}
	return moved, nil
}

// makeDo is realloc's last resort when there is no room to move p, and reports
// whether p now has size bytes. A smaller size always fits, and a large block
// may be able to grow over pages that caches were holding.
func (c *cache) makeDo(p unsafe.Pointer, usable, size, align uintptr) bool {
	fits := size <= usable
	if b := c.Offset(p); c.classAt(b) == largeClass && c.heap.couldHold(size, align) {
		c.heap.reclaim(c, func() { fits = c.resizeLarge(b, usable, size) })
	}
	return fits
}

// resize gives the block p a new size in place, if that wastes no more than a
// new block would. It returns the size that the block had.
func (c *cache) resize(p unsafe.Pointer, size, align uintptr) (usable uintptr, done bool, err error) {
	c.mu.Lock()
	if c.isShut() {
		c.unlock()
		return 0, false, ErrClosed
	}
	k, usable := c.inspect(p)
	if want := classFor(size, align); want != noClass {
		done = want == k
	} else if k == largeClass && size <= c.bound {
		done = c.resizeLarge(c.Offset(p), usable, size)
	}
	c.unlock()
	return usable, done, nil
}

// resizeLarge changes the large block b from usable bytes to the pages that
// size needs, if it can do so in place. The caller holds c.mu.
func (c *cache) resizeLarge(b offset, usable, size uintptr) bool {
	n := pagesFor(size)
	if n.Bytes() != usable && !c.heap.central.pages.Resize(pages.Page(b/pages.Size), n) {
		return false
	}
	c.large.add(0, int(n.Bytes())-int(usable))
	return true
}
