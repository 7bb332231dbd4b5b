package storage_test

import (
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/fixedblock/storage"
)

func Example() {
	heap, err := storage.New(alloc.Buffer(make([]byte, 64<<10)))
	if err != nil {
		log.Fatal(err)
	}
	for _, size := range []int{20, 30, 100} {
		if _, err := alloc.MakeSlice[byte](heap, size, size); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Printf("%+v\n", heap.Stats()) // 32 + 32 + 128 bytes, in two chunks
	// Output: {Blocks:3 InUse:192 Footprint:8192}
}
