package explicit_test

import (
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/linkedlist/explicit"
)

func Example() {
	heap, err := explicit.New(alloc.Buffer(make([]byte, 4096)), explicit.WithAddressOrder())
	if err != nil {
		log.Fatal(err)
	}
	l := alloc.Layout{Size: 100}
	low, _ := heap.Alloc(l)
	heap.Alloc(l)
	high, _ := heap.Alloc(l)
	heap.Alloc(l)
	heap.Free(low, l)
	heap.Free(high, l)

	p, _ := heap.Alloc(l)
	fmt.Println("the lowest hole comes first, not the newest:", p == low)
	// Output: the lowest hole comes first, not the newest: true
}
