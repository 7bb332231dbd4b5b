package offheap_test

import (
	"errors"
	"flag"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/offheap"
)

var soak = flag.Int("soak", 0, "the number of operations for a long TestSoak")

const stressWorkers = 8

// stress is a workload in which goroutines allocate, resize, free and trade
// blocks, and verify every byte of each.
type stress struct {
	t        *testing.T
	heap     *offheap.Heap
	mayFail  bool // whether running out of memory is expected
	exchange chan marked
	done     atomic.Int64

	// With a limit to audit, the workers take turns, and each call is checked.
	audit uintptr
	turn  sync.Mutex

	scale atomic.Uint32 // shifts the usual sizes up by so many bits
	huge  bool          // whether a few blocks grow to many megabytes
	rest  sync.RWMutex  // held by whoever wants the workers idle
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
	var huge marked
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
		s.rest.RLock()
		for range turn {
			s.step(a, random, &blocks[random.IntN(len(blocks))])
		}
		if s.huge && random.IntN(256) == 0 {
			s.turn.Lock()
			s.resize(a, &huge, marked{size: huge.size%(24*mib) + uintptr(1+random.IntN(8*mib)), mark: byte(ops)})
			s.turn.Unlock()
		}
		s.rest.RUnlock()
		s.done.Add(turn)
	}
	s.rest.RLock()
	defer s.rest.RUnlock()
	s.turn.Lock()
	defer s.turn.Unlock()
	for _, b := range append(blocks[:], huge) {
		s.free(local, b)
	}
}

// step makes one call on the heap.
func (s *stress) step(a handle, random *rand.Rand, b *marked) {
	if s.audit != 0 {
		s.turn.Lock()
		defer s.turn.Unlock()
	}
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

	limit := uint(256) << s.scale.Load()
	if n := random.IntN(2048); n == 0 {
		limit = 256 * kib
	} else if n < 128 {
		limit = 8 * kib
	}
	next := marked{size: uintptr(1 + random.UintN(limit)), mark: byte(1 + random.IntN(255))}
	if b.p != nil || choice != 2 {
		s.resize(a, b, next)
		return
	}
	var err error
	if next.p, err = a.AllocZeroed(sized(next.size)); err == nil {
		s.verify(marked{next.p, next.size, 0})
	}
	s.replace(b, next, err)
}

func (s *stress) resize(a handle, b *marked, next marked) {
	var err error
	if next.p, err = a.Realloc(b.p, sized(b.size), next.size); err == nil && b.p != nil {
		s.verify(marked{next.p, min(b.size, next.size), b.mark})
	}
	s.replace(b, next, err)
}

func (s *stress) replace(b *marked, next marked, err error) {
	if err == nil {
		fill(next.p, next.size, next.mark)
		*b = next
	} else if !s.mayFail || !errors.Is(err, alloc.ErrOutOfMemory) {
		s.t.Error(err)
	} else if s.audit != 0 {
		if room := s.heap.RoomFor(next.size); room != "" {
			s.t.Errorf("%d bytes were refused, but the heap has %s", next.size, room)
		}
	}
	if s.audit != 0 && s.heap.Footprint() > s.audit {
		s.t.Errorf("the footprint is %d, over the limit of %d", s.heap.Footprint(), s.audit)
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
		h.Tidy()
		h.SetProfileRate(uintptr(round % 2 * mib))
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

// TestSoak is a long life in brief. The heap has a limit, which the program
// reaches and leaves as its sizes shift. It has idle spells, huge blocks that
// grow, and either a host that fails now and then, or an audit of every call.
func TestSoak(t *testing.T) {
	for name, opts := range map[string][]offheap.Option{"default": nil, "hardened": {offheap.WithHardening()}} {
		for _, kind := range []soakKind{plainSoak, failingHost, audited} {
			t.Run(name+"/"+string(kind), func(t *testing.T) { runSoak(t, kind, opts) })
		}
	}
}

type soakKind string

const (
	plainSoak   soakKind = "plain"
	failingHost soakKind = "failing host"
	audited     soakKind = "audited"
)

func runSoak(t *testing.T, kind soakKind, opts []offheap.Option) {
	limit, ops, pace := uintptr(128*mib), *soak, 10*time.Millisecond
	if ops == 0 {
		limit, ops, pace = 8*mib, 120_000, time.Millisecond
	}
	h := newHeap(t, append(opts, offheap.WithLimit(limit))...)
	s := &stress{t: t, heap: h, mayFail: true, huge: true}
	failure, failures, peak := host.FailNth(host.AnyCall, 1), 0, limit
	switch kind {
	case failingHost:
		peak += limit / 32 // a move may keep pages that the host refuses
	case audited:
		s.audit = limit
		fallthrough
	default:
		failure.Stop()
	}
	s.run(ops, func(round int) {
		time.Sleep(pace)
		s.scale.Store(uint32(s.done.Load() * 20 / int64(ops) * 3 % 8))
		if kind == failingHost && failure.Fired() {
			failure, failures = host.FailNth(host.AnyCall, 1+round%50), failures+1
		}
		if round%200 == 20 {
			s.rest.Lock()
			defer s.rest.Unlock()
			for range 6 {
				h.Tidy()
			}
			assert.NoError(t, h.Check())
		}
	})
	failure.Stop()
	m := h.Metrics()
	assert.LessOrEqual(t, m.Peak, peak, "the heap notes its peak at every rise")
	assert.NotZero(t, m.Refusals)
	idle(t, h)
	h.Trim()
	assert.Less(t, h.Stats().Footprint, uintptr(mib))
	t.Logf("%d operations, %d refusals, %d failed host calls, %d MiB released; peak %.1f of %d MiB",
		s.done.Load(), m.Refusals, failures, m.Released/mib, float64(m.Peak)/mib, limit/mib)
}
