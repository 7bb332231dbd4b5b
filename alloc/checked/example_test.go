package checked_test

import (
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/checked"
	"github.com/heapwright/heapwright/linkedlist"
)

func Example() {
	inner, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}
	heap, err := checked.New(inner)
	if err != nil {
		log.Fatal(err)
	}

	p, err := alloc.New[int64](heap)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(heap.Leaks()[0].Bytes, "bytes are live")

	defer func() { fmt.Println(recover().(*checked.Misuse).Kind) }()
	alloc.Delete(heap, p)
	alloc.Delete(heap, p)
	// Output:
	// 8 bytes are live
	// double free
}
