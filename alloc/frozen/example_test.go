package frozen_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/frozen"
	"github.com/heapwright/heapwright/bump"
)

type Stop struct {
	Name alloc.String
	Next alloc.Ptr[Stop]
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "ring.frozen")

	// Build a ring of stops, in any allocator.
	heap, err := bump.New(alloc.Buffer(make([]byte, 4096)))
	check(err)
	stops, err := alloc.MakeSlice[Stop](heap, 3, 3)
	check(err)
	for i, name := range []string{"Harbour", "Market", "Castle"} {
		stops[i].Name, err = alloc.CloneString(heap, name)
		check(err)
		stops[i].Next = alloc.PtrTo(&stops[(i+1)%len(stops)])
	}

	check(frozen.Save(path, &stops[0]))

	// Later, in any process:
	file, err := frozen.Open[Stop](path)
	check(err)
	defer file.Close()
	fmt.Println(file.Root().Next.Get().Name)

	// To change the data, thaw it.
	first, err := frozen.Thaw(heap, file.Root())
	check(err)
	first.Next = first.Next.Get().Next
	fmt.Println(first.Next.Get().Name)
	// Output:
	// Market
	// Castle
}
