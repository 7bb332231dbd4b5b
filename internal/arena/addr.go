package arena

import "unsafe"

// Addr is an address in managed memory, or 0 for none. It is the link of a
// design that takes its memory from another allocator, and so has no base to
// measure an [Offset] from. That allocator keeps the memory alive.
type Addr uintptr

// AddrOf returns the address that p holds.
func AddrOf(p unsafe.Pointer) Addr { return Addr(uintptr(p)) }

// Pointer returns a as a pointer.
func (a Addr) Pointer() unsafe.Pointer { return unsafe.Add(nil, a) }

// Link returns the word at a, which must be aligned to WordSize, as a link.
func (a Addr) Link() *Addr { return (*Addr)(a.Pointer()) }
