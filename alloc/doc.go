// Package alloc is the contract that every allocator in this module keeps.
//
// A block is a run of bytes that an [Allocator] hands out, and a [Layout] is
// its size and alignment. Most allocators cut their blocks from a [Source]:
// the caller's own bytes ([Buffer]) or a region of package vmem. Memory under
// an allocator's control is called managed memory. The garbage collector does
// not look inside it, so it must never hold a Go pointer.
//
// # Typed values
//
// Most programs need no layouts and no package unsafe. [New] and [Delete] are
// for single values; [MakeSlice], [CloneSlice], [Append] and [FreeSlice] for
// slices; [CloneString], [StringFromBytes] and [FreeString] for text. They
// refuse a type that holds Go pointers. In their place, a value in managed memory
// refers to others with [Ptr], [Slice] and [String].
//
// # The checking build
//
// A [Ptr] or [Slice] that refers to a Go variable dangles once the collector has
// freed the variable. In a build with the tag heapwright_check, [PtrTo] and
// [SliceOf] panic at that mistake:
//
//	go test -tags heapwright_check ./...
//
// They accept memory on the Go heap only if it was passed to [Buffer], or is the
// [Source] of one of this module's allocators. An allocator of your own that
// hands out other Go memory declares it by calling Buffer. They accept global
// variables too, which are never freed.
//
// # The contract
//
// Package alloctest checks these rules on any allocator.
//
//  1. A block is aligned by its absolute address, overlaps no live block, and
//     is not zeroed. No allocator touches a live block.
//  2. The caller passes a block's current layout back to Free and Realloc, so
//     designs need no header.
//  3. Size 0 gives nil, nil. Free(nil, l) does nothing. Realloc(nil, l, n)
//     allocates n bytes with l.Align. Realloc(p, l, 0) frees and gives nil, nil.
//  4. Realloc keeps the alignment and the first min(old, new) bytes, and works
//     in place where the design can.
//  5. A request that cannot fit, up to the largest uintptr, gives an error
//     matching [ErrOutOfMemory]. An alignment that is no power of two, or a
//     layout that the design never serves, gives [ErrInvalidLayout]. After an
//     error every live block is intact and the allocator works on.
//  6. Misuse that the design can see for free, such as a pointer outside its
//     memory, panics with a message that names it. Package checked sees the rest.
//  7. Once every block is freed, the largest block that fitted at first fits
//     again. Designs that never merge on purpose are exempt, and say so.
//  8. Alloc, Realloc and Free allocate nothing on the Go heap in steady state.
//  9. An allocator is for one goroutine at a time, except [Locked] and
//     offheap.Heap. Sharing any other of this module's gets a report under -race.
//
// An allocator does not own or close its source. A source may hold any bytes,
// and is grown only on demand.
package alloc
