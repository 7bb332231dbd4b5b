package buffers_test

import (
	"fmt"
	"log"
	"net/http/httputil"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/buffers"
	"github.com/heapwright/heapwright/linkedlist"
)

func ExampleArrow() {
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}
	mem, err := buffers.NewArrow(heap) // Pass it wherever Arrow takes a memory.Allocator.
	if err != nil {
		log.Fatal(err)
	}
	defer mem.Close()

	b := mem.Allocate(2)
	b[0] = 7
	b = mem.Reallocate(4, b)
	fmt.Println(b)
	mem.Free(b)
	// Output: [7 0 0 0]
}

func ExamplePool() {
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 1<<20)))
	if err != nil {
		log.Fatal(err)
	}
	pool, err := buffers.NewPool(heap, 32<<10)
	if err != nil {
		log.Fatal(err)
	}
	proxy := httputil.ReverseProxy{BufferPool: pool}

	b := proxy.BufferPool.Get()
	fmt.Println(len(b), heap.Stats().Blocks)
	proxy.BufferPool.Put(b)
	// Output: 32768 1
}
