package fit_test

import (
	"fmt"
	"log"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/linkedlist/fit"
	"github.com/heapwright/heapwright/linkedlist/implicit"
)

func Example() {
	for _, rule := range []fit.Rule{fit.First, fit.Best} {
		heap, err := implicit.New(alloc.Buffer(make([]byte, 4096)), implicit.WithFit(rule))
		if err != nil {
			log.Fatal(err)
		}
		take := func(size uintptr) unsafe.Pointer {
			p, err := heap.Alloc(alloc.Layout{Size: size})
			if err != nil {
				log.Fatal(err)
			}
			return p
		}

		// Two holes, with used blocks to keep them from merging.
		large, _, small, _ := take(200), take(8), take(100), take(8)
		heap.Free(large, alloc.Layout{Size: 200})
		heap.Free(small, alloc.Layout{Size: 100})

		switch take(90) {
		case large:
			fmt.Println("the hole of 200 bytes")
		case small:
			fmt.Println("the hole of 100 bytes")
		}
	}
	// Output:
	// the hole of 200 bytes
	// the hole of 100 bytes
}
