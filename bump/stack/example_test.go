package stack_test

import (
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bump/stack"
)

// Results collect at one end while scratch memory comes and goes at the other.
func ExampleNewDouble() {
	results, scratch, err := stack.NewDouble(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}
	for range 10 {
		mark := scratch.Mark()
		if _, err := alloc.MakeSlice[byte](scratch, 3000, 3000); err != nil {
			log.Fatal(err)
		}
		if _, err := alloc.New[int64](results); err != nil {
			log.Fatal(err)
		}
		scratch.Release(mark)
	}
	fmt.Println(results.Stats().Blocks, "results and", scratch.Stats().Blocks, "scratch blocks")
	// Output: 10 results and 0 scratch blocks
}

func Example() {
	s, err := stack.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}
	lower, _ := alloc.New[int64](s)
	upper, _ := alloc.New[int64](s)
	alloc.Delete(s, lower) // out of order: only flagged
	alloc.Delete(s, upper) // pops both
	again, _ := alloc.New[int64](s)
	fmt.Println(again == lower)
	// Output: true
}
