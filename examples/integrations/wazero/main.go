// Wazero runs a WebAssembly module whose linear memory is a vmem region.
package main

import (
	"context"
	"fmt"
	"log"
	"unsafe"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"

	"github.com/heapwright/heapwright/vmem"
)

const wasmPage = 64 << 10

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	rt := wazero.NewRuntime(ctx)
	defer rt.Close(ctx)
	region, err := vmem.Reserve(1 << 30)
	if err != nil {
		return err
	}
	mod, err := instantiate(ctx, rt, guest, region)
	if err != nil {
		return err
	}

	for _, pages := range []uint64{1000, 15_000, 1000} {
		results, err := mod.ExportedFunction("grow").Call(ctx, pages)
		if err != nil {
			return err
		}
		memory, _ := mod.Memory().Read(0, 1)
		fmt.Printf("memory.grow(%d) = %d; %d pages; moved: %t\n", pages, api.DecodeI32(results[0]),
			region.Len()/wasmPage, unsafe.Pointer(&memory[0]) != region.Base())
	}
	return nil
}
