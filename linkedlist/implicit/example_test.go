package implicit_test

import (
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/linkedlist/fit"
	"github.com/heapwright/heapwright/linkedlist/implicit"
)

func Example() {
	heap, err := implicit.New(alloc.Buffer(make([]byte, 4096)), implicit.WithFit(fit.Best))
	if err != nil {
		log.Fatal(err)
	}
	large, small := alloc.Layout{Size: 500}, alloc.Layout{Size: 100}
	a, _ := heap.Alloc(large)
	heap.Alloc(small)
	b, _ := heap.Alloc(small)
	heap.Alloc(small)
	heap.Free(a, large)
	heap.Free(b, small)

	p, _ := heap.Alloc(small)
	fmt.Println("best fit passes over the large hole:", p == b)
	// Output: best fit passes over the large hole: true
}
