//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"bufio"
	"encoding/gob"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"time"
	"unsafe"

	"github.com/heapwright/heapwright/alloc/frozen"
	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/offheap"
)

const (
	mib        = 1 << 20
	maxLookups = 500_000
)

type row struct {
	name, unit   string
	ours, theirs float64
	beside       string
}

// cost is what a piece of work takes.
type cost struct {
	wall, cpu float64 // seconds
	allocated float64 // MiB of the Go heap, garbage included
}

// meter measures work, until some fails.
type meter struct {
	runs int
	err  error
}

// least returns the least cost of each piece of work. The pieces take turns.
func (m *meter) least(work ...func() error) []cost {
	costs := make([]cost, len(work))
	for i := range costs {
		costs[i] = cost{math.Inf(1), math.Inf(1), math.Inf(1)}
	}
	for run := 0; run < m.runs*len(work) && m.err == nil; run++ {
		var before, after runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&before)
		start, startCPU := time.Now(), host.ProcessorTime()
		m.err = work[run%len(work)]()
		c := &costs[run%len(work)]
		c.wall = min(c.wall, time.Since(start).Seconds())
		c.cpu = min(c.cpu, (host.ProcessorTime() - startCPU).Seconds())
		runtime.ReadMemStats(&after)
		c.allocated = min(c.allocated, float64(after.TotalAlloc-before.TotalAlloc)/mib)
	}
	return costs
}

func (m *meter) size(path string) float64 {
	info, err := os.Stat(path)
	if err != nil {
		m.err = errors.Join(m.err, err)
		return 0
	}
	return float64(info.Size()) / mib
}

func measure(dir string, nodes, runs int) ([]row, error) {
	heap, err := offheap.New()
	if err != nil {
		return nil, err
	}
	defer heap.Close()
	values := rand.New(rand.NewPCG(3, 4)).Perm(nodes)
	tree, err := build(heap, values)
	if err != nil {
		return nil, err
	}
	dataSize := float64(nodes) * float64(int(unsafe.Sizeof(*tree))+tree.Key.Len()) / mib
	path, gobPath := filepath.Join(dir, "tree.frozen"), filepath.Join(dir, "tree.gob")
	m := meter{runs: runs}

	goTree := tree.toGo(values) // dead before the decoding, which would pay for marking it
	saves := m.least(
		func() error { return frozen.Save(path, tree) },
		func() error { return encode(gobPath, goTree) })
	open := func(opts ...frozen.Option) func() error {
		return func() error { return openAndLookUp(path, nodes-1, opts...) }
	}
	opens := m.least(
		func() error { return decode(gobPath) },
		open(), open(frozen.WithoutChecksum()), open(frozen.WithValidation()))
	if m.err != nil {
		return nil, m.err
	}

	f, err := frozen.Open[node](path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	again := m.least(open())[0]
	lookups := m.least(lookUpMany(f.Root(), nodes), lookUpMany(tree, nodes))

	rows := []row{
		{"Save, processor time", "s", saves[0].cpu, saves[1].cpu, "gob's encoding"},
		{"Open and one lookup", "s", opens[1].wall, opens[0].wall, "gob's decoding"},
		{"  WithoutChecksum", "s", opens[2].wall, opens[0].wall, "gob's decoding"},
		{"  WithValidation", "s", opens[3].wall, opens[0].wall, "gob's decoding"},
		{"  at another address", "s", again.wall, opens[0].wall, "gob's decoding"},
		{"Lookups in the file", "s", lookups[0].wall, lookups[1].wall, "those in the heap"},
		{"Memory for Save", "MiB", saves[0].allocated, dataSize, "the data"},
		{"The file", "MiB", m.size(path), m.size(gobPath), "gob's file"},
	}
	return rows, m.err
}

// encode writes and syncs a file, as Save does.
func encode(path string, tree *goNode) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(gob.NewEncoder(f).Encode(tree), f.Sync(), f.Close())
}

func decode(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return gob.NewDecoder(bufio.NewReader(f)).Decode(new(goNode))
}

func openAndLookUp(path string, i int, opts ...frozen.Option) error {
	f, err := frozen.Open[node](path, opts...)
	if err != nil {
		return err
	}
	return errors.Join(f.Root().check(keyOf(i), i), f.Close())
}

// lookUpMany returns work that looks up random keys, the same for any tree of a size.
func lookUpMany(tree *node, nodes int) func() error {
	random := rand.New(rand.NewPCG(1, 2))
	values := make([]int, min(nodes, maxLookups))
	keys := make([]string, len(values))
	for i := range values {
		values[i] = random.IntN(nodes)
		keys[i] = keyOf(values[i])
	}
	return func() error {
		for i, key := range keys {
			if err := tree.check(key, values[i]); err != nil {
				return err
			}
		}
		return nil
	}
}
