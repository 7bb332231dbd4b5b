package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/offheap"
)

// instructions shows that offheap's cost does not grow with the heap.
func (l lab) instructions() error {
	if _, err := exec.LookPath("valgrind"); err != nil {
		fmt.Fprintln(l.out, "Leaving out the instruction counts: valgrind is not installed.")
		return nil
	}
	fmt.Fprintln(l.out, "Instructions per operation through a Local, with the loop's own, replacing random blocks")
	// The larger batch is more than a cache holds, so blocks go back to their spans.
	for _, batch := range []int{1, 20_000} {
		var perOp [2]float64
		for i, live := range []int{100_000, 1_000_000} {
			// The difference between two runs leaves out starting and filling.
			const replacements = 1_000_000
			short, err := countInstructions(live, batch, replacements)
			if err != nil {
				return err
			}
			long, err := countInstructions(live, batch, 2*replacements)
			if err != nil {
				return err
			}
			perOp[i] = (long - short) / (2 * replacements)
		}
		l.figure(fmt.Sprintf("%d at a time: %.0f with 1M live / %.0f with 100k", batch, perOp[1], perOp[0]), perOp[1]/perOp[0])
	}
	return nil
}

func countInstructions(live, batch, replacements int) (float64, error) {
	self, err := os.Executable()
	if err != nil {
		return 0, err
	}
	cmd := exec.Command("valgrind", "--tool=callgrind", "--callgrind-out-file="+os.DevNull, self)
	// Callgrind cannot follow the signals that preempt goroutines.
	cmd.Env = append(os.Environ(), "GODEBUG=asyncpreemptoff=1", "GOGC=off", "GOMAXPROCS=1",
		fmt.Sprintf("%s=replace %d %d %d", childVariable, live, batch, replacements))
	out, err := cmd.CombinedOutput()
	count := regexp.MustCompile(`Collected : (\d+)`).FindSubmatch(out)
	if err != nil || count == nil {
		return 0, fmt.Errorf("valgrind: %v: %s", cmd.ProcessState, out)
	}
	return strconv.ParseFloat(string(count[1]), 64)
}

// replaceChild fills a heap with blocks of 16 to 1,039 bytes, and then frees and
// allocates them anew, a batch at a time.
func replaceChild(job string) error {
	var live, batch, replacements int
	if _, err := fmt.Sscan(job, &live, &batch, &replacements); err != nil {
		return fmt.Errorf("%s: %w", childVariable, err)
	}
	h, err := offheap.New(offheap.WithLimit(1 << 30))
	if err != nil {
		return err
	}
	defer h.Close()
	var a alloc.Allocator = h.Local()
	type block struct {
		p      unsafe.Pointer
		layout alloc.Layout
	}
	random := rand.NewPCG(1, 2)
	blocks := make([]block, live)
	for done, n := -live, live; done < replacements; done, n = done+n, batch {
		// Swapping draws a batch without repeats.
		for i := range n {
			j := i + int(random.Uint64()%uint64(live-i))
			blocks[i], blocks[j] = blocks[j], blocks[i]
			a.Free(blocks[i].p, blocks[i].layout)
		}
		for i := range n {
			b := &blocks[i]
			b.layout.Size = uintptr(16 + random.Uint64()%1024)
			if b.p, err = a.Alloc(b.layout); err != nil {
				return err
			}
		}
	}
	return nil
}
