package alloctest_test

import (
	"fmt"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/linkedlist"
)

func ExampleFailNth() {
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		panic(err)
	}
	a := alloctest.FailNth(heap, 2)
	for range 3 {
		_, err := alloc.New[int64](a)
		fmt.Println(err == nil, a.Failed())
	}
	// Output:
	// true false
	// false true
	// true true
}
