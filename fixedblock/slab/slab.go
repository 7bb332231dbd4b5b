package slab

import (
	"unsafe"

	"github.com/heapwright/heapwright/internal/arena"
)

// slab is the address of a slab, and so of its header.
type slab arena.Addr

// noSlab differs from every address that is aligned to a slab's size, even 0.
const noSlab slab = 1

type header struct {
	owner      uintptr // the cache's identity
	prev, next slab
	free       arena.Addr // the first free slot
	used       int
}

const headerSize = unsafe.Sizeof(header{})

func (s slab) header() *header { return (*header)(arena.Addr(s).Pointer()) }

// identity tells c from every other cache that exists.
func (c *cache) identity() uintptr { return uintptr(unsafe.Pointer(c)) }

// list is a doubly linked list of slabs.
type list struct{ first slab }

func (l *list) push(s slab) {
	s.header().prev, s.header().next = noSlab, l.first
	if l.first != noSlab {
		l.first.header().prev = s
	}
	l.first = s
}

func (l *list) remove(s slab) {
	h := s.header()
	if h.prev == noSlab {
		l.first = h.next
	} else {
		h.prev.header().next = h.next
	}
	if h.next != noSlab {
		h.next.header().prev = h.prev
	}
}
