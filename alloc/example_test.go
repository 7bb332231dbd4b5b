package alloc_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"strings"
	"sync"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/linkedlist"
)

func Example() {
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}

	type point struct{ X, Y float64 }
	p, err := alloc.New[point](heap)
	if err != nil {
		log.Fatal(err)
	}
	defer alloc.Delete(heap, p)

	p.X = 3
	fmt.Println(*p, heap.Stats().Blocks)
	// Output: {3 0} 1
}

func ExampleNew_goPointers() {
	type user struct {
		ID   int
		Name string
	}
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}
	_, err = alloc.New[user](heap)
	_, field, _ := strings.Cut(err.Error(), alloc.ErrGoPointers.Error()+": ")
	fmt.Println(errors.Is(err, alloc.ErrGoPointers), field)
	// Output: true .Name has type string
}

func ExampleAppend() {
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}
	var squares []int
	defer func() { alloc.FreeSlice(heap, squares) }() // The slice moves, so read it late.

	for i := range 5 {
		if squares, err = alloc.Append(heap, squares, i*i); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(squares, cap(squares))
	// Output: [0 1 4 9 16] 8
}

func ExamplePtr() {
	type item struct {
		name alloc.String
		next alloc.Ptr[item]
	}
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}

	var head *item
	for _, name := range []string{"third", "second", "first"} {
		it, err := alloc.New[item](heap)
		if err != nil {
			log.Fatal(err)
		}
		if it.name, err = alloc.CloneString(heap, name); err != nil {
			log.Fatal(err)
		}
		it.next, head = alloc.PtrTo(head), it
	}
	for it := head; it != nil; it = it.next.Get() {
		fmt.Println(it.name)
	}
	// Output:
	// first
	// second
	// third
}

func ExampleSlice_Append() {
	type post struct{ tags alloc.Slice[alloc.String] }
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}

	var p post
	for word := range bytes.FieldsSeq([]byte("go memory")) {
		tag, err := alloc.StringFromBytes(heap, word)
		if err != nil {
			log.Fatal(err)
		}
		if err := p.tags.Append(heap, tag); err != nil {
			log.Fatal(err)
		}
	}
	text, err := json.Marshal(p.tags.Get())
	fmt.Println(string(text), err)
	// Output: ["go","memory"] <nil>
}

func ExampleBuffer() {
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 1024)))
	if err != nil {
		log.Fatal(err)
	}
	_, err = heap.Alloc(alloc.Layout{Size: 2048})
	fmt.Println(errors.Is(err, alloc.ErrOutOfMemory))
	// Output: true
}

func ExampleLocked() {
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}
	shared := alloc.NewLocked(heap)
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if _, err := alloc.New[int64](shared); err != nil {
				log.Fatal(err)
			}
		})
	}
	wg.Wait()
	shared.With(func(heap *linkedlist.Heap) { fmt.Println(heap.Stats().Blocks, heap.Check()) })
	// Output: 8 <nil>
}

func ExampleZeroed() {
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	if err != nil {
		log.Fatal(err)
	}
	l := alloc.Layout{Size: 4, Align: 64}
	p, err := alloc.Zeroed(heap, l)
	if err != nil {
		log.Fatal(err)
	}
	defer heap.Free(p, l)
	fmt.Println(*(*[4]byte)(p), uintptr(p)%64)
	// Output: [0 0 0 0] 0
}
