package main

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"

	"github.com/heapwright/heapwright/vmem"
)

func Example() {
	main()
	// Output:
	// memory.grow(1000) = 2; 1002 pages; moved: false
	// memory.grow(15000) = 1002; 16002 pages; moved: false
	// memory.grow(1000) = -1; 16002 pages; moved: false
}

func TestMemoryGrowsInPlaceReadsAsZeroAndStopsAtItsLimit(t *testing.T) {
	for name, config := range map[string]wazero.RuntimeConfig{
		"default":     wazero.NewRuntimeConfig(),
		"interpreter": wazero.NewRuntimeConfigInterpreter(),
	} {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			rt := wazero.NewRuntimeWithConfig(ctx, config)
			defer rt.Close(ctx)
			region, err := vmem.Reserve(10 * wasmPage)
			require.NoError(t, err)
			mod, err := instantiate(ctx, rt, guest, region)
			require.NoError(t, err)
			call := func(function string, args ...uint64) int32 {
				results, err := mod.ExportedFunction(function).Call(ctx, args...)
				require.NoError(t, err)
				return api.DecodeI32(append(results, 0)[0])
			}

			call("store", 8, 42)
			assert.EqualValues(t, 2, call("grow", 7))
			assert.EqualValues(t, -1, call("grow", 2))
			assert.EqualValues(t, 9, call("grow", 1), "a smaller request still works")
			assert.EqualValues(t, 42, call("load", 8))

			memory, ok := mod.Memory().Read(0, 10*wasmPage)
			require.True(t, ok)
			assert.Equal(t, region.Base(), unsafe.Pointer(&memory[0]))
			assert.Equal(t, make([]byte, 8*wasmPage), memory[2*wasmPage:])

			// The guest's store shows through the page table.
			call("store", 10*wasmPage-4, 7)
			last := make([]byte, 4)
			require.NoError(t, region.Space().Read(region.Addr(region.Base())+10*wasmPage-4, last, vmem.KernelMode))
			assert.Equal(t, []byte{7, 0, 0, 0}, last)

			_, err = mod.ExportedFunction("load").Call(ctx, 10*wasmPage)
			assert.ErrorContains(t, err, "out of bounds")

			require.NoError(t, mod.Close(ctx))
			assert.ErrorIs(t, region.Commit(0, wasmPage), vmem.ErrClosed)
		})
	}
}

func TestAModuleThatCannotStartIsAnErrorAndFreesItsRegion(t *testing.T) {
	rt := wazero.NewRuntime(t.Context())
	defer rt.Close(t.Context())
	for message, wasm := range map[string][]byte{"initial memory": guest, "magic": []byte("not wasm")} {
		region, err := vmem.Reserve(wasmPage)
		require.NoError(t, err)
		_, err = instantiate(t.Context(), rt, wasm, region)
		assert.ErrorContains(t, err, message)
		assert.ErrorIs(t, region.Commit(0, wasmPage), vmem.ErrClosed)
	}
}
