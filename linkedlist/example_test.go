package linkedlist_test

import (
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/linkedlist"
)

func Example() {
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}
	l := alloc.Layout{Size: 64}
	a, _ := heap.Alloc(l)
	b, _ := heap.Alloc(l)
	heap.Alloc(l)

	heap.Free(a, l)
	heap.Free(b, l)
	both, _ := heap.Alloc(alloc.Layout{Size: 128})
	fmt.Println("the two holes merged:", both == a)
	fmt.Println("bytes in use:", heap.Stats().InUse)
	// Output:
	// the two holes merged: true
	// bytes in use: 192
}
