package cache

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// version stands for a value of one key. Each is stored once, and 0 is no value.
type version uint64

func (v version) bytes() []byte {
	return binary.LittleEndian.AppendUint64(make([]byte, 0, 32), uint64(v))[:8+v%3*8]
}

func versionOf(value []byte) version {
	if len(value) == 0 {
		return 0
	}
	return version(binary.LittleEndian.Uint64(value))
}

// operation is a call as its caller saw it. Given the key's version at some moment
// of the call, apply returns the versions that could follow, and none if the call
// would have given another result.
type operation struct {
	name       string
	start, end int64
	apply      func(version) []version
}

func expecting(seen, next version) func(version) []version {
	return func(v version) []version {
		if v != seen {
			return nil
		}
		return []version{next}
	}
}

// linearizable searches for an order of the operations that keeps to their times
// and explains their results, as Wing and Gong do.
func linearizable(history []operation) bool {
	type state struct {
		done uint64
		version
	}
	failed := map[state]bool{}
	var search func(state) bool
	search = func(s state) bool {
		if s.done == 1<<len(history)-1 {
			return true
		}
		if failed[s] {
			return false
		}
		failed[s] = true
		firstEnd := int64(1 << 62)
		for i, op := range history {
			if s.done>>i&1 == 0 {
				firstEnd = min(firstEnd, op.end)
			}
		}
		for i, op := range history {
			if s.done>>i&1 == 0 && op.start < firstEnd {
				for _, next := range op.apply(s.version) {
					if search(state{s.done | 1<<i, next}) {
						return true
					}
				}
			}
		}
		return false
	}
	return search(state{})
}

// recorder makes random calls for one key, and keeps their history.
type recorder struct {
	t       *testing.T
	cache   *Cache
	time    atomic.Int64
	mu      sync.Mutex
	history []operation
	loads   sync.Map // the versions that loads have made
}

func (r *recorder) record(random *rand.Rand) {
	start := r.time.Add(1)
	name, apply := r.call(random.IntN(20), version(start))
	end := r.time.Add(1)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.history = append(r.history, operation{name, start, end, apply})
}

func (r *recorder) call(kind int, fresh version) (string, func(version) []version) {
	c := r.cache
	switch {
	case kind < 2:
		assert.NoError(r.t, c.Set(theKey, fresh.bytes()))
		return fmt.Sprint("Set ", fresh), func(version) []version { return []version{fresh} }
	case kind < 5:
		item, _ := c.Peek(nil, theKey)
		seen := versionOf(item.Value)
		return fmt.Sprint("Peek ", seen), expecting(seen, seen)
	case kind < 8:
		found := c.Delete(theKey)
		return fmt.Sprint("Delete ", found), func(v version) []version {
			if found != (v != 0) {
				return nil
			}
			return []version{0}
		}
	case kind < 9:
		assert.NoError(r.t, c.Clear())
		return "Clear", func(version) []version { return []version{0} }
	case kind < 10:
		var seen version
		if c.DeleteFunc(func(_, value []byte) bool { seen = versionOf(value); runtime.Gosched(); return true }) == 0 {
			return "DeleteFunc in vain", func(v version) []version { return []version{v} }
		}
		return fmt.Sprint("DeleteFunc ", seen), expecting(seen, 0)
	case kind < 13:
		return r.getOrLoad(fresh)
	}
	var seen version
	next := Item{Value: fresh.bytes()}
	if kind == 13 {
		fresh, next.TTL = 0, -1
	}
	assert.NoError(r.t, c.Update(theKey, func(old Item, _ bool) (Item, bool) {
		seen = versionOf(old.Value)
		runtime.Gosched()
		return next, true
	}))
	return fmt.Sprint("Update ", seen, " to ", fresh), expecting(seen, fresh)
}

// getOrLoad may hit. Otherwise the key has no value at some moment, and only the
// call that began the load stores it, if it was not overtaken.
func (r *recorder) getOrLoad(fresh version) (string, func(version) []version) {
	value, err := r.cache.GetOrLoad(r.t.Context(), nil, theKey, func(context.Context) (Item, error) {
		r.loads.Store(fresh, true)
		runtime.Gosched()
		return Item{Value: fresh.bytes()}, nil
	})
	assert.NoError(r.t, err)
	got := versionOf(value)
	_, loaded := r.loads.Load(got)
	return fmt.Sprint("GetOrLoad ", fresh, " gave ", got), func(v version) []version {
		switch {
		case v == 0 && got == fresh:
			return []version{got, 0}
		case v == got || v == 0 && loaded:
			return []version{v}
		}
		return nil
	}
}

func TestCallsForOneKeyAreLinearizable(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(8))
	const rounds, goroutines, calls = 300, 8, 7
	c := newCache(t, mib)
	for round := range uint64(rounds) {
		require.NoError(t, c.Clear())
		r := &recorder{t: t, cache: c}
		var group sync.WaitGroup
		for id := range uint64(goroutines) {
			group.Go(func() {
				for random, n := rand.New(rand.NewPCG(round, id)), 0; n < calls; n++ {
					r.record(random)
				}
			})
		}
		group.Wait()
		if !linearizable(r.history) {
			for _, op := range r.history {
				t.Log(op.start, op.end, op.name)
			}
			t.Fatal("no order explains these calls")
		}
	}
}

func TestTheCheckerNoticesALostUpdate(t *testing.T) {
	first := operation{start: 1, end: 3, apply: expecting(0, 1)}
	assert.False(t, linearizable([]operation{first, {start: 2, end: 4, apply: expecting(0, 2)}}))
	assert.True(t, linearizable([]operation{first, {start: 2, end: 4, apply: expecting(0, 0)}}))
	assert.False(t, linearizable([]operation{first, {start: 4, end: 5, apply: expecting(0, 0)}}))
}
