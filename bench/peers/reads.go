package main

import (
	"fmt"
	"runtime"
	"time"
	"unsafe"

	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/offheap"
)

// piece is the size of a small block. A slice and a big block are read through
// a table of such pieces too, so that all run the same loop over the same table
// size, and differ only in the pages behind them.
type piece [kib / 8]uint64

// reads times random reads, which cost a TLB miss each unless the memory is in huge pages.
func (l lab) reads() error {
	size := uintptr(2048/l.scale) * mib
	if total, _ := host.PhysicalMemory(); total < 5*uint64(size) {
		fmt.Fprintf(l.out, "Leaving out the random reads: they need %d MiB of memory.\n", 5*size/mib)
		return nil
	}
	// A heap each, so that no kind of block sways what is done for another.
	var heaps []*offheap.Heap
	for _, newHeap := range []maker{plain, huge, huge} {
		h, err := newHeap()
		if err != nil {
			return err
		}
		defer h.Close()
		heaps = append(heaps, h)
	}

	fmt.Fprintf(l.out, "Filling %d MiB, on a host whose huge pages on request have %d KiB\n", size/mib, host.HugePageSize()/kib)
	names := []string{"a Go slice", "offheap blocks of 1 KiB", "the same with huge pages", "one block with huge pages"}
	var tables [][]*piece
	for i, next := range []func() *piece{
		carve(func() []byte { return make([]byte, size) }),
		func() *piece { return (*piece)(newBlock(heaps[0], kib).p) },
		func() *piece { return (*piece)(newBlock(heaps[1], kib).p) },
		carve(func() []byte { return newBlock(heaps[2], size).bytes() }),
	} {
		table, err := l.fill(names[i], int(size/kib), next)
		if err != nil {
			return err
		}
		tables = append(tables, table)
	}

	count := 4_000_000 / l.scale
	for _, mode := range []struct {
		title string
		read  func([]*piece, int) uint64
	}{{"that do not wait for each other", readApart}, {"whose address depends on the last one", readChained}} {
		times, err := l.inTurns(each(tables, func(table []*piece) measurement {
			return func() (float64, error) {
				start := time.Now()
				runtime.KeepAlive(mode.read(table, count))
				return float64(time.Since(start)) / float64(count), nil
			}
		})...)
		if err != nil {
			return err
		}
		fmt.Fprintln(l.out, "Random reads", mode.title)
		for i, name := range names {
			l.figure(name+": nanoseconds", times[i].median())
			if i > 0 {
				l.figure(name+" / "+names[0], times[i].over(times[0]))
			}
		}
	}
	return nil
}

// carve hands out the pieces of some memory, which it obtains at the first call.
func carve(obtain func() []byte) func() *piece {
	var rest []byte
	return func() *piece {
		if rest == nil {
			rest = obtain()
		}
		p := (*piece)(unsafe.Pointer(&rest[0]))
		rest = rest[kib:]
		return p
	}
}

// fill returns a table of n pieces with every word written, and prints what they cost.
func (l lab) fill(name string, n int, next func() *piece) ([]*piece, error) {
	table := make([]*piece, n)
	clear(table) // resident before the baseline is taken
	before, err := resident()
	if err != nil {
		return nil, err
	}
	start := time.Now()
	for i := range table {
		p := next()
		for j := range p {
			p[j] = uint64(i + j)
		}
		table[i] = p
	}
	l.figure(name+": milliseconds", time.Since(start).Seconds()*1e3)
	after, err := resident()
	l.figure(name+": resident / live", (after-before)/float64(n*kib))
	return table, err
}

func (r *random) word(table []*piece) uint64 {
	const words = uint32(len(piece{}))
	i := r.between(0, uint32(len(table))*words-1)
	return table[i/words][i%words]
}

//go:noinline
func readApart(table []*piece, count int) (sum uint64) {
	r := random(time.Now().UnixNano()) // other words than in the last round, which a cache may hold
	for range count {
		sum += r.word(table)
	}
	return sum
}

//go:noinline
func readChained(table []*piece, count int) uint64 {
	r := random(time.Now().UnixNano())
	for range count {
		word := r.word(table)
		r += random(word)
	}
	return uint64(r)
}
