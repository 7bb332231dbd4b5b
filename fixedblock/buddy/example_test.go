package buddy_test

import (
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/fixedblock/buddy"
)

func Example() {
	heap, err := buddy.New(alloc.Buffer(make([]byte, 1<<20)))
	if err != nil {
		log.Fatal(err)
	}
	for _, size := range []uintptr{1000, 1024, 1025} {
		l := alloc.Layout{Size: size}
		p, _ := heap.Alloc(l)
		fmt.Println(size, "bytes take", heap.Stats().InUse)
		heap.Free(p, l)
	}
	// Output:
	// 1000 bytes take 1024
	// 1024 bytes take 1024
	// 1025 bytes take 2048
}
