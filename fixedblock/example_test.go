package fixedblock_test

import (
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/fixedblock"
)

func Example() {
	heap, err := fixedblock.New(alloc.Buffer(make([]byte, 64<<10)),
		fixedblock.WithClasses(alloc.Layout{Size: 24}, alloc.Layout{Size: 48, Align: 16}))
	if err != nil {
		log.Fatal(err)
	}
	for _, size := range []int{20, 40, 5000} {
		if _, err := alloc.MakeSlice[byte](heap, size, size); err != nil {
			log.Fatal(err)
		}
		fmt.Println(heap.Stats().InUse)
	}
	// Output:
	// 24
	// 72
	// 5072
}
