package slab

import (
	"fmt"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/fixedblock/internal/supply"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/internal/inline"
)

// Cache holds objects of type T that are costly to set up. An object is set up
// once, when its slab is made, and keeps its state from one use to the next: the
// free list's link lies beside it and not in it.
//
// For the same reason empty slabs stay until [Cache.Trim]. A Cache is for one
// goroutine at a time.
type Cache[T any] struct {
	slabs  *cache
	parent supply.Parent
}

// NewCache returns an empty cache whose slabs come from parent. Each new object
// is zeroed and then passed to init, which may be nil and must not call the
// cache. A type that holds Go pointers is refused with [alloc.ErrGoPointers].
func NewCache[T any](parent alloc.Allocator, init func(*T)) (*Cache[T], error) {
	if contract.IsNil(parent) {
		return nil, errNilParent
	}
	// An empty slice takes no memory, but has its type checked.
	if _, err := alloc.MakeSlice[T](parent, 0, 0); err != nil {
		return nil, fmt.Errorf("%s: %w", design, err)
	}
	var object *T
	l := alloc.Layout{Size: max(unsafe.Sizeof(*object), 1), Align: unsafe.Alignof(*object)}
	c := new(Cache[T])
	c.parent = supply.New(design, parent, c.Trim)
	var err error
	c.slabs, err = newCache(&c.parent, l, func(p unsafe.Pointer) {
		clear(unsafe.Slice((*T)(p), 1))
		if init != nil {
			init((*T)(p))
		}
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}

// Get returns an object as init or its last user left it.
func (c *Cache[T]) Get() (*T, error) {
	p, err := inline.Alloc(func() (unsafe.Pointer, error) {
		if c.slabs.free == 0 {
			return c.slabs.advanceAndPop()
		}
		return c.slabs.pop(), nil
	})
	return (*T)(p), err
}

// Put returns an object to the cache, unchanged. A nil object does nothing. Put
// panics if the object is not this cache's, or is returned twice in a row.
func (c *Cache[T]) Put(object *T) {
	inline.Free(func() {
		if p := unsafe.Pointer(object); !c.slabs.push(p) {
			c.slabs.pushListed(p)
		}
	})
}

// Trim gives every empty slab back to the parent, and so forgets the state of
// its objects.
func (c *Cache[T]) Trim() { c.slabs.trim() }

// Stats reports the objects in use. Footprint is the bytes of all slabs.
func (c *Cache[T]) Stats() alloc.Stats {
	s := c.parent.Stats()
	c.slabs.addTo(&s)
	return s
}

// Check validates every slab, as [Heap.Check] does.
func (c *Cache[T]) Check() error { return c.slabs.check() }
