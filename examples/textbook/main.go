// Textbook holds the four basic allocator designs, with no tuning and no options.
// It is written for a reader who knows C. Read it beside docs/tour.md, in this order:
//
//	memory.go     the range that blocks are cut from, and the casts
//	heap.go       what all designs share: the checks, the statistics and Realloc
//	bump.go       move a cursor
//	list.go       remember the holes
//	fixed.go      a list for each size
//	buddy.go      split and merge in halves
//	workloads.go  a program that defeats each design
//
// This runs each design on each workload, and prints the tour's tables:
//
//	go run ./examples/textbook
package main

import (
	"fmt"
	"strings"

	"github.com/heapwright/heapwright/alloc"
)

// designs are the columns of the tables. TestContract checks each of them.
var designs = []struct {
	name  string
	build func(*memory) design
}{
	{"Bump", newBump},
	{"List", newList},
	{"Fixed", newFixed},
	{"Buddy", newBuddy},
}

func newHeap(source alloc.Source, build func(*memory) design) *Heap {
	m := newMemory(source)
	return &Heap{design: build(m), memory: m}
}

func main() {
	fmt.Print(tables())
}

func tables() string {
	memory := table("Memory", (*meter).memory)
	steps := table("Steps", (*meter).steps)
	return memory + "\n" + steps
}

// table returns one figure for each workload and design, in Markdown.
func table(title string, figure func(*meter) float64) string {
	text := "| " + title + " (lower is better) |"
	for _, d := range designs {
		text += " " + d.name + " |"
	}
	text += "\n|---|" + strings.Repeat("--:|", len(designs)) + "\n"

	for _, workload := range workloads {
		text += "| " + workload.name + " |"
		for _, d := range designs {
			m := &meter{heap: newHeap(alignedSource(), d.build)}
			workload.run(m)
			text += fmt.Sprintf(" %.1f |", figure(m))
		}
		text += "\n"
	}
	return text
}
