package offheap

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"runtime"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
)

// form is one way to make the three calls.
type form struct {
	alloc   func(alloc.Layout) (unsafe.Pointer, error)
	free    func(unsafe.Pointer, alloc.Layout)
	realloc func(unsafe.Pointer, alloc.Layout, uintptr) (unsafe.Pointer, error)
}

func tunedForm(a alloc.Allocator) form { return form{a.Alloc, a.Free, a.Realloc} }

func plainLocal(l *Local) form {
	return form{
		alloc: l.alloc,
		free:  func(p unsafe.Pointer, _ alloc.Layout) { l.free(addr(p)) },
		realloc: func(p unsafe.Pointer, layout alloc.Layout, size uintptr) (unsafe.Pointer, error) {
			moved, overflowed := l.cache.tryRealloc(addr(p), layout, size)
			if moved == 0 {
				return l.reallocSlow(p, layout, size)
			} else if overflowed != nil {
				l.overflow(overflowed)
			}
			return moved.Pointer(), nil
		},
	}
}

func plainHeap(h *Heap) form {
	return form{
		alloc: func(l alloc.Layout) (unsafe.Pointer, error) {
			s := h.pin()
			return h.alloc(s, s.cache.Load(), l)
		},
		free:    func(p unsafe.Pointer, _ alloc.Layout) { h.free(h.pin(), addr(p)) },
		realloc: h.Realloc, // which shares its tuned copy with Local
	}
}

// transcript makes random calls, right and wrong, and returns all that came of them.
func transcript(t *testing.T, seed uint64, plain bool, opts ...Option) (log []string) {
	h, err := New(append(opts, WithLimit(24<<20))...)
	require.NoError(t, err)
	defer h.Close()
	h.chore.Do = func() bool { return false } // so that no timer cuts in
	first, second := h.Local(), h.Local()
	forms := []form{tunedForm(first), tunedForm(second), tunedForm(h)}
	if plain {
		forms = []form{plainLocal(first), plainLocal(second), plainHeap(h)}
	}
	if !PinsProcessors {
		forms = forms[:2]
	}
	address := regexp.MustCompile(`0x\w+`)
	note := func(call func() (unsafe.Pointer, error)) (p unsafe.Pointer) {
		defer func() {
			if r := recover(); r != nil {
				log = append(log, address.ReplaceAllString(fmt.Sprint(r), ""))
			}
		}()
		p, err := call()
		if p == nil {
			log = append(log, fmt.Sprint(err))
		} else {
			log = append(log, fmt.Sprint(h.central.Offset(addr(p)), first.cache.untilSample, second.cache.untilSample))
		}
		return p
	}

	random := rand.New(rand.NewPCG(seed, 0))
	size := func() uintptr { return uintptr(random.IntN(2 + 70_000>>random.IntN(17))) }
	type block struct {
		p unsafe.Pointer
		l alloc.Layout
	}
	var blocks [3000]block
	f := forms[0]
	for step := range 40_000 {
		switch b := &blocks[random.IntN(len(blocks))]; {
		case step%200 == 0:
			f = forms[random.IntN(len(forms))]
			log = append(log, fmt.Sprint(h.Stats()))
			if c := h.slots[0].cache.Load(); c != nil {
				log = append(log, fmt.Sprint(c.untilSample))
			}
		case step%9000 == 1:
			h.tidy()
		case step%14_000 == 2:
			h.Trim()
		case step%10_000 == 500, step%10_000 == 600:
			h.SetProfileRate(uintptr(step % 10_000 / 100 % 2))
		case b.p == nil:
			l := alloc.Layout{Size: size(), Align: []uintptr{0, 1, 3, 8, 8, 8, 16, 16, 24, 64, 4096, 16384}[random.IntN(12)]}
			if *b = (block{note(func() (unsafe.Pointer, error) { return f.alloc(l) }), l}); b.p != nil {
				*(*byte)(b.p) = byte(step)
			}
		case step%3 == 0:
			to := 1 + size()
			if p := note(func() (unsafe.Pointer, error) { return f.realloc(b.p, b.l, to) }); p != nil {
				b.p, b.l.Size = p, to
				log = append(log, fmt.Sprint(*(*byte)(p)))
			}
		default:
			free := func(p unsafe.Pointer) { note(func() (unsafe.Pointer, error) { f.free(p, b.l); return nil, nil }) }
			if random.IntN(100) == 0 {
				free(unsafe.Add(b.p, 8))
			}
			if random.IntN(10) == 0 {
				b.l.Size = size()
			}
			if free(b.p); random.IntN(100) == 0 {
				free(b.p)
			}
			b.p = nil
		}
	}
	require.NoError(t, h.Check())
	return log
}

func TestTheTunedCopiesDoWhatThePlainFormDoes(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // a Heap's calls then share a cache
	for seed, opts := range [][]Option{nil, nil, {WithHardening()}} {
		tuned, plain := transcript(t, uint64(seed), false, opts...), transcript(t, uint64(seed), true, opts...)
		for i := range min(len(tuned), len(plain)) {
			if plain[i] != tuned[i] {
				t.Fatalf("seed %d, result %d: the plain form gave %q, and the tuned copy %q", seed, i, plain[i], tuned[i])
			}
		}
		require.Equal(t, len(plain), len(tuned))
	}
}

// A call on a Heap reads the Heap's first byte to check for nil, and a Free writes its slot.
func TestNoProcessorWritesALineThatAnotherReads(t *testing.T) {
	const line = 64
	var h Heap
	assert.GreaterOrEqual(t, int(unsafe.Offsetof(h.slots)), line)
	assert.Zero(t, unsafe.Offsetof(h.slots)%line)
	assert.Zero(t, unsafe.Sizeof(h.slots[0])%line)
}
