package pool_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/fixedblock/pool"
)

func Example() {
	type particle struct{ X, Y, Z float64 }
	particles, err := pool.New(alloc.Buffer(make([]byte, 2400)), alloc.Layout{Size: 24})
	if err != nil {
		log.Fatal(err)
	}
	for err == nil {
		_, err = alloc.New[particle](particles)
	}
	fmt.Println(particles.Stats().Blocks, errors.Is(err, alloc.ErrOutOfMemory))
	// Output: 100 true
}
