//go:build linux && (amd64 || arm64)

package pagealloc_test

import (
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/vmem"
	"github.com/heapwright/heapwright/vmem/pagealloc"
)

// A block grows to 12 MiB in a memory of 16 MiB, where a copy of its first
// 10 MiB would not have fitted.
func Example() {
	const mib = 1 << 20
	mem, err := vmem.NewMemory(16*mib, vmem.Shared())
	if err != nil {
		log.Fatal(err)
	}
	defer mem.Close()
	space, err := vmem.NewSpace(mem)
	if err != nil {
		log.Fatal(err)
	}
	region, err := space.NewRegion(0x4000_0000, 256*mib)
	if err != nil {
		log.Fatal(err)
	}
	heap, err := pagealloc.New(region)
	if err != nil {
		log.Fatal(err)
	}

	l := alloc.Layout{Size: 10 * mib}
	p, err := heap.Alloc(l)
	if err != nil {
		log.Fatal(err)
	}
	*(*int)(p) = 42
	before, _ := space.Translate(region.Addr(p))
	fmt.Printf("%d at %#x\n", *(*int)(p), region.Addr(p))

	// A neighbour leaves the block no room to grow in place.
	if _, err := heap.Alloc(alloc.Layout{Size: mib}); err != nil {
		log.Fatal(err)
	}
	if p, err = heap.Realloc(p, l, 12*mib); err != nil {
		log.Fatal(err)
	}
	after, _ := space.Translate(region.Addr(p))
	fmt.Printf("%d at %#x, same frame: %v\n", *(*int)(p), region.Addr(p), before == after)
	// Output:
	// 42 at 0x40000000
	// 42 at 0x40c00000, same frame: true
}
