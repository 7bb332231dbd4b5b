package offheap_test

import (
	"errors"
	"flag"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/offheap"
)

var soak = flag.Int("soak", 0, "the number of operations for TestSoak")

const stressWorkers = 8

// stress is a workload in which goroutines allocate, resize, free and trade
// blocks, and verify every byte of each.
type stress struct {
	t        *testing.T
	heap     *offheap.Heap
	mayFail  bool // whether running out of memory is expected
	exchange chan marked
	done     atomic.Int64
}

// marked is a block in which every byte holds mark.
type marked struct {
	p    unsafe.Pointer
	size uintptr
	mark byte
}

// run makes about ops calls on the heap. Meanwhile it calls disturb in a loop.
func (s *stress) run(ops int, disturb func(round int)) {
	s.exchange = make(chan marked, 1024)
	var workers sync.WaitGroup
	for id := range stressWorkers {
		workers.Go(func() { s.work(rand.New(rand.NewPCG(5, uint64(id))), ops/stressWorkers) })
	}
	var finished atomic.Bool
	go func() { workers.Wait(); finished.Store(true) }()
	for round := 0; !finished.Load(); round++ {
		disturb(round)
	}
	close(s.exchange)
	for b := range s.exchange {
		s.free(s.heap, b)
	}
	require.NoError(s.t, s.heap.Check())
	assert.Zero(s.t, s.heap.Stats().Blocks)
	assert.Zero(s.t, s.heap.Stats().InUse)
}

func (s *stress) work(random *rand.Rand, ops int) {
	const turn = 1000
	var blocks [2048]marked
	local := s.heap.Local()
	for ; ops > 0 && !s.t.Failed(); ops -= turn {
		var a handle = local
		switch random.IntN(8) {
		case 0:
			local.Close()
			fallthrough
		case 1: // dropped without Close
			local = s.heap.Local()
			a = local
		case 2, 3, 4:
			a = s.heap
		}
		for range turn {
			s.step(a, random, &blocks[random.IntN(len(blocks))])
		}
		s.done.Add(turn)
	}
	for _, b := range blocks {
		s.free(local, b)
	}
}

// step makes one call on the heap.
func (s *stress) step(a handle, random *rand.Rand, b *marked) {
	choice := random.IntN(8)
	if choice == 0 {
		select {
		case s.exchange <- *b:
			*b = marked{}
		default:
		}
	} else if choice == 1 && b.p == nil {
		select {
		case *b = <-s.exchange:
		default:
		}
	}
	if b.p != nil && choice%2 == 1 {
		s.free(a, *b)
		*b = marked{}
		return
	}

	limit := uint(256)
	if n := random.IntN(2048); n == 0 {
		limit = 256 * kib
	} else if n < 128 {
		limit = 8 * kib
	}
	next := marked{size: uintptr(1 + random.UintN(limit)), mark: byte(1 + random.IntN(255))}
	var err error
	if b.p == nil && choice == 2 {
		if next.p, err = a.AllocZeroed(sized(next.size)); err == nil {
			s.verify(marked{next.p, next.size, 0})
		}
	} else if next.p, err = a.Realloc(b.p, sized(b.size), next.size); err == nil && b.p != nil {
		s.verify(marked{next.p, min(b.size, next.size), b.mark})
	}
	if err == nil {
		fill(next.p, next.size, next.mark)
		*b = next
	} else if !s.mayFail || !errors.Is(err, alloc.ErrOutOfMemory) {
		s.t.Error(err)
	}
}

func (s *stress) free(a handle, b marked) {
	if b.p != nil {
		s.verify(b)
		a.Free(b.p, sized(b.size))
	}
}

func (s *stress) verify(b marked) {
	if !holds(b.p, b.size, b.mark) {
		s.t.Errorf("the %d bytes at %p are not all %#x", b.size, b.p, b.mark)
	}
}

func TestStressWithEverythingHappeningAtOnce(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	h := newHeap(t, offheap.WithRetain(mib))
	(&stress{t: t, heap: h}).run(1_000_000, func(round int) {
		h.Trim()
		stats := h.Stats()
		assert.LessOrEqual(t, stats.InUse, stats.Footprint)
		if round%4 == 0 {
			runtime.GOMAXPROCS(1 + round/4%7)
			runtime.GC()
		}
	})
}

func TestStressAgainstTheLimit(t *testing.T) {
	const limit = 6 * mib
	h := newHeap(t, offheap.WithLimit(limit))
	(&stress{t: t, heap: h, mayFail: true}).run(150_000, func(int) {
		assert.LessOrEqual(t, h.Stats().Footprint, uintptr(limit))
		runtime.Gosched()
	})
}

// A Local that only pops and pushes spends all its time where a theft can harm it.
func TestTrimStealsSafelyFromABusyLocal(t *testing.T) {
	h := newHeap(t)
	var finished atomic.Bool
	go func() {
		defer finished.Store(true)
		l := h.Local()
		defer l.Close()
		for range 1_000_000 {
			p, q := mustAlloc(t, l, 64), mustAlloc(t, l, 64)
			if p == q {
				t.Errorf("%p was allocated twice", p)
			}
			l.FreePointer(p)
			l.FreePointer(q)
		}
	}()
	for !finished.Load() {
		h.Trim()
	}
	require.NoError(t, h.Check())
	assert.Zero(t, h.Stats().Blocks)
}

func TestSoak(t *testing.T) {
	if *soak == 0 {
		t.Skip("give the number of operations with -soak")
	}
	h := newHeap(t)
	s := &stress{t: t, heap: h}
	var peaks [10]uintptr // of the footprint, in each tenth of the run
	s.run(*soak, func(int) {
		time.Sleep(10 * time.Millisecond)
		peak := &peaks[min(int(s.done.Load())*len(peaks) / *soak, len(peaks)-1)]
		*peak = max(*peak, h.Stats().Footprint)
	})
	for i, peak := range peaks {
		t.Logf("up to %3d%% of %d operations: peak footprint %.1f MiB", (i+1)*10, s.done.Load(), float64(peak)/mib)
	}
	early, late := slices.Max(peaks[:5]), slices.Max(peaks[5:])
	assert.LessOrEqual(t, late, early+early/4, "the footprint must level off")
}
