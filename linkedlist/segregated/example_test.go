package segregated_test

import (
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/linkedlist/segregated"
)

func Example() {
	heap, err := segregated.New(alloc.Buffer(make([]byte, 64<<10)))
	if err != nil {
		log.Fatal(err)
	}
	for {
		if _, err := heap.Alloc(alloc.Layout{Size: 100}); err != nil {
			break
		}
	}
	blocks := heap.Stats().Blocks
	fmt.Printf("%d blocks fill %d%% of the buffer\n", blocks, 100*(blocks*100)/(64<<10))
	// Output: 630 blocks fill 96% of the buffer
}
