package docs_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/frozen"
	"github.com/heapwright/heapwright/bump"
)

// The code of README.md that no other example has.

type Stop struct {
	Name alloc.String
	Next alloc.Ptr[Stop]
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func Example_frozenFile() {
	dir := must(os.MkdirTemp("", "readme"))
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "stops.frozen")
	heap := must(bump.New(alloc.Buffer(make([]byte, 4096))))
	stops := must(alloc.MakeSlice[Stop](heap, 2, 2))
	stops[0].Next = alloc.PtrTo(&stops[1])
	stops[1].Name = must(alloc.CloneString(heap, "Market"))

	if err := frozen.Save(path, &stops[0]); err != nil {
		log.Fatal(err)
	}

	// Later, in any process:
	file, err := frozen.Open[Stop](path)
	if err != nil {
		log.Fatal(err)
	}
	defer file.Close()
	fmt.Println(file.Root().Next.Get().Name)

	fmt.Println(heap.Stats().Blocks) // the allocator must stay reachable while its blocks are in use
	// Output:
	// Market
	// 2
}
