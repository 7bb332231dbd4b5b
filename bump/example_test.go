package bump_test

import (
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bump"
)

// Each request's scratch memory goes at once, while the totals stay.
func Example() {
	heap, err := bump.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}
	totals, err := alloc.MakeSlice[int64](heap, 3, 3)
	if err != nil {
		log.Fatal(err)
	}
	for request := range totals {
		mark := heap.Mark()
		scratch, err := alloc.MakeSlice[int64](heap, 400, 400)
		if err != nil {
			log.Fatal(err)
		}
		totals[request] = int64(len(scratch) * request)
		heap.Release(mark)
	}
	fmt.Println(totals, heap.Stats().Blocks, heap.Stats().InUse)
	// Output: [0 400 800] 1 24
}
