package slab_test

import (
	"fmt"
	"log"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/fixedblock/buddy"
	"github.com/heapwright/heapwright/fixedblock/slab"
)

// Slabs over a buddy allocator, as in a kernel.
func Example() {
	pages, err := buddy.New(alloc.Buffer(make([]byte, 1<<20)))
	if err != nil {
		log.Fatal(err)
	}
	type inode struct{ Fields [25]uint64 }
	heap, err := slab.New(pages, alloc.Layout{Size: 200})
	if err != nil {
		log.Fatal(err)
	}
	for range 100 {
		if _, err := alloc.New[inode](heap); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(heap.Stats().Blocks, "objects in", pages.Stats().Blocks, "slabs")
	// Output: 100 objects in 5 slabs
}

func ExampleCache() {
	pages, err := buddy.New(alloc.Buffer(make([]byte, 1<<20)))
	if err != nil {
		log.Fatal(err)
	}
	type packet struct {
		Magic [4]byte
		Sent  int32
	}
	packets, err := slab.NewCache(pages, func(p *packet) { copy(p.Magic[:], "PKT1") })
	if err != nil {
		log.Fatal(err)
	}
	for range 2 {
		p, err := packets.Get()
		if err != nil {
			log.Fatal(err)
		}
		p.Sent++
		fmt.Printf("%s %d\n", p.Magic, p.Sent)
		packets.Put(p)
	}
	// Output:
	// PKT1 1
	// PKT1 2
}
