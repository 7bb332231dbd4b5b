package main

import (
	"context"
	"fmt"
	"unsafe"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
	"github.com/tetratelabs/wazero/experimental"

	"github.com/heapwright/heapwright/vmem"
)

// linearMemory is a WebAssembly memory on a region. Growing commits more of the
// region's pages, so nothing moves, nothing is copied and new bytes are zero.
// As it never moves, it can back a shared memory too.
type linearMemory struct {
	region *vmem.Region
	err    error // why the last Reallocate failed
}

// Reallocate returns nil on failure, which the guest sees as -1 from memory.grow.
func (m *linearMemory) Reallocate(size uint64) []byte {
	if m.err = m.region.Grow(uintptr(size)); m.err != nil {
		return nil
	}
	return unsafe.Slice((*byte)(m.region.Base()), size)
}

// Free is called when the module is closed. It has no way to report an error.
func (m *linearMemory) Free() { _ = m.region.Close() }

// instantiate starts a module whose memory is region, which it takes over. The
// region's capacity is the memory's limit.
func instantiate(ctx context.Context, rt wazero.Runtime, wasm []byte, region *vmem.Region) (mod api.Module, err error) {
	mem := &linearMemory{region: region}
	defer func() {
		// wazero panics if it cannot have a module's initial memory.
		if mod == nil && mem.err != nil && recover() != nil {
			err = fmt.Errorf("initial memory: %w", mem.err)
		}
		if err != nil {
			mem.Free()
		}
	}()
	allocator := experimental.MemoryAllocatorFunc(func(_, _ uint64) experimental.LinearMemory { return mem })
	return rt.Instantiate(experimental.WithMemoryAllocator(ctx, allocator), wasm)
}
