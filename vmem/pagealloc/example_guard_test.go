//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package pagealloc_test

import (
	"errors"
	"fmt"
	"log"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/vmem"
	"github.com/heapwright/heapwright/vmem/pagealloc"
)

func ExampleWithGuard() {
	region, err := vmem.Reserve(64 << 20)
	if err != nil {
		log.Fatal(err)
	}
	defer region.Close()
	heap, err := pagealloc.New(region, pagealloc.WithGuard(1000))
	if err != nil {
		log.Fatal(err)
	}
	l := alloc.Layout{Size: 100, Align: 1}
	p, err := heap.Alloc(l)
	if err != nil {
		log.Fatal(err)
	}

	faults := func(i int) bool {
		err := region.Catch(func() { *(*byte)(unsafe.Add(p, i)) = 1 })
		return errors.Is(err, vmem.ErrNotMapped)
	}
	fmt.Println("the last byte faults:", faults(99))
	fmt.Println("the next byte faults:", faults(100))
	heap.Free(p, l)
	fmt.Println("a freed byte faults:", faults(0))
	// Output:
	// the last byte faults: false
	// the next byte faults: true
	// a freed byte faults: true
}
