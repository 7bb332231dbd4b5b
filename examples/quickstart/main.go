// Quickstart keeps a slice outside the garbage collector.
package main

import (
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/offheap"
)

func main() {
	heap, err := offheap.New()
	if err != nil {
		log.Fatal(err)
	}
	defer heap.Close()

	squares, err := alloc.MakeSlice[int](heap, 1000, 1000)
	if err != nil {
		log.Fatal(err)
	}
	defer alloc.FreeSlice(heap, squares)
	for i := range squares {
		squares[i] = i * i
	}
	fmt.Println(squares[999], heap.Stats().InUse) // 998001 8192
}
