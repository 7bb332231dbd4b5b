package arena

import "unsafe"

// Addr is an address in managed memory, or 0 for none. It is the link of a
// design that takes its memory from another allocator, and so has no base to
// measure an [Offset] from. That allocator keeps the memory alive.
type Addr uintptr

// AddrOf returns the address that p holds.
func AddrOf(p unsafe.Pointer) Addr { return Addr(uintptr(p)) }

// Pointer returns a as a pointer. It reinterprets the bits: the memory may be a Go
// buffer, which never moves, but checkptr rejects any arithmetic that leads into
// one without starting from it.
func (a Addr) Pointer() unsafe.Pointer { return *(*unsafe.Pointer)(unsafe.Pointer(&a)) }

// Link returns the word at a, which must be aligned to WordSize, as a link.
func (a Addr) Link() *Addr { return (*Addr)(a.Pointer()) }
