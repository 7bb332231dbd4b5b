//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

// Cache fills a key-value cache twice, on offheap and on the Go heap, and
// compares collection time, resident memory and speed.
//
//	go run ./examples/cache [-entries 5000000]
//
// The default size needs about 2 GiB of memory.
package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/heapwright/heapwright/offheap"
)

// cache owns copies of its keys and values, and gives out copies.
type cache interface {
	set(key, value []byte) error
	get(key, into []byte) ([]byte, bool)
}

type result struct {
	collection time.Duration // the median of several full collections
	resident   string        // at the end of the workload
	trimmed    string        // after free memory went back to the host
	perSecond  float64
}

func main() {
	entries := flag.Int("entries", 5_000_000, "number of entries")
	flag.Parse()
	if err := run(os.Stdout, *entries); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer, entries int) error {
	if entries < 1 {
		return errors.New("cache: there must be at least one entry")
	}
	// offheap goes first, as it leaves nothing behind to count against the other.
	off, err := measureOffheap(entries)
	if err != nil {
		return err
	}
	on, err := measure(make(mapCache, entries), entries, debug.FreeOSMemory)
	if err != nil {
		return err
	}

	fmt.Fprintf(out, "%d entries of %d bytes; 9 gets to 1 set\n\n", entries, keySize+valueSize)
	w := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintln(w, "heap\tcollection\tresident\tafter trimming\toperations/s")
	row := func(name string, r result) {
		fmt.Fprintf(w, "%s\t%v\t%s\t%s\t%.0f\n", name, r.collection.Round(time.Microsecond), r.resident, r.trimmed, r.perSecond)
	}
	row("Go", on)
	row("offheap", off)
	fmt.Fprintf(w, "\nA collection is %.0f times shorter on offheap.\n", on.collection.Seconds()/off.collection.Seconds())
	return w.Flush()
}

func measureOffheap(entries int) (result, error) {
	heap, err := offheap.New()
	if err != nil {
		return result{}, err
	}
	defer heap.Close() // This frees every entry at once.
	t, err := newTable(heap.Local(), entries)
	if err != nil {
		return result{}, err
	}
	return measure(t, entries, heap.Trim)
}

func measure(c cache, entries int, trim func()) (result, error) {
	var it item
	for i := range entries {
		if err := c.set(it.at(i)); err != nil {
			return result{}, err
		}
	}

	start := time.Now()
	if err := exercise(c, entries); err != nil {
		return result{}, err
	}
	r := result{perSecond: float64(entries) / time.Since(start).Seconds(), resident: resident()}

	var times [5]time.Duration
	for i := range times {
		start := time.Now()
		runtime.GC()
		times[i] = time.Since(start)
	}
	slices.Sort(times[:])
	r.collection = times[len(times)/2]

	trim()
	r.trimmed = resident()
	runtime.KeepAlive(c)
	return r, nil
}

// exercise makes as many random operations as there are entries, and checks
// every value that it reads.
func exercise(c cache, entries int) error {
	random := rand.New(rand.NewPCG(1, 2))
	var it item
	buffer := make([]byte, 0, valueSize)
	for op := range entries {
		key, value := it.at(random.IntN(entries))
		if op%10 == 0 {
			if err := c.set(key, value); err != nil {
				return err
			}
		} else if got, ok := c.get(key, buffer); !ok || !bytes.Equal(got, value) {
			return fmt.Errorf("cache: wrong value for key %s", key)
		}
	}
	return nil
}

const keySize, valueSize = 16, 64

// item is room to build a key and its value, with no allocation.
type item struct {
	key   [keySize]byte
	value [valueSize]byte
}

func (it *item) at(i int) (key, value []byte) {
	const sixteenDigits = 1e15
	binary.LittleEndian.PutUint64(it.value[:], uint64(i))
	return strconv.AppendInt(it.key[:0], sixteenDigits+int64(i), 10), it.value[:]
}

// resident returns the process's resident memory, where Linux's /proc tells it.
func resident() string {
	text, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return "unknown"
	}
	var mapped, pages int
	if _, err := fmt.Sscan(string(text), &mapped, &pages); err != nil {
		return "unknown"
	}
	return fmt.Sprintf("%d MiB", pages*os.Getpagesize()>>20)
}
