package cache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
)

// GetOrLoad is like [Cache.Get], but on a miss it calls load, stores the item and
// appends its value. One load runs for a key, however many callers wait for it.
// A call counts as one hit or one miss, and allocates nothing on a hit. But load
// may outlive the call, so Go allocates a closure that captures variables each
// time that the caller makes one.
//
// A caller returns its context's error as soon as that context ends. The load has
// a goroutine of its own, and a context with the values of the first caller's.
// That context ends only when every caller has left. The load may use the cache,
// but must not wait for its own key, and must leave the item's value unchanged
// after it returns.
//
// If load fails, each caller gets its error. If it panics, each caller panics with
// an error that has the load's value and stack. Neither stores anything.
//
// A store, a [Cache.Delete] or a [Cache.Clear] that comes after the load began wins
// over it: the callers that were waiting get the loaded value, but it is not stored.
// They also get a value for which the cache has no room. With an error, dst comes
// back as it is.
func (c *Cache) GetOrLoad(ctx context.Context, dst, key []byte, load func(context.Context) (Item, error)) ([]byte, error) {
	if c.closed.Load() {
		return dst, ErrClosed
	}
	h, ended := hashOf(c.seed, key), ctx.Err()
	s := c.lock(h)
	if e := s.read(h, key); e != 0 {
		return s.unlockAndAppend(dst, e, e.value()), nil
	}
	if ended != nil {
		s.mu.Unlock()
		return dst, ended
	}
	f, isNew := s.join(key)
	s.mu.Unlock()
	defer s.leave(f)
	if isNew {
		var loadCtx context.Context
		loadCtx, f.cancel = context.WithCancel(context.WithoutCancel(ctx))
		go s.fly(loadCtx, f, h, load)
	}
	select {
	case <-ctx.Done():
		return dst, ctx.Err()
	case <-f.done:
	}
	if f.panicked != nil {
		panic(f.panicked)
	}
	if f.err != nil {
		return dst, f.err
	}
	return append(dst, f.value...), nil
}

// flight is one run of a load. It may store for as long as it is in its shard's
// flights. The shard's lock guards waiters, and the results may be read after done.
type flight struct {
	key     string
	waiters int
	cancel  context.CancelFunc
	done    chan struct{}

	value    []byte
	err      error
	panicked *loadPanic
}

// join returns the flight that a caller is to wait for, and whether it is new.
// One that all its callers have left is cancelled, and so is replaced.
func (s *shard) join(key []byte) (f *flight, isNew bool) {
	f = s.flights[string(key)]
	if isNew = f == nil || f.waiters == 0; isNew {
		f = &flight{key: string(key), done: make(chan struct{})}
		if s.flights == nil {
			s.flights = map[string]*flight{}
		}
		s.flights[f.key] = f
	}
	f.waiters++
	return f, isNew
}

func (s *shard) leave(f *flight) {
	s.mu.Lock()
	f.waiters--
	last := f.waiters == 0
	s.mu.Unlock()
	if last {
		f.cancel()
	}
}

// dropFlight keeps a running load from storing, and later callers from joining it.
func (s *shard) dropFlight(key []byte) {
	if len(s.flights) > 0 {
		if f := s.flights[string(key)]; f != nil {
			delete(s.flights, f.key)
		}
	}
}

var errLoadExited = errors.New("cache: the load called runtime.Goexit")

// fly runs a load, stores its item, and wakes the callers.
func (s *shard) fly(ctx context.Context, f *flight, h hash, load func(context.Context) (Item, error)) {
	defer func() {
		if value := recover(); value != nil {
			f.panicked = &loadPanic{value, debug.Stack()}
		}
		s.mu.Lock()
		if s.flights[f.key] == f {
			delete(s.flights, f.key)
		}
		s.mu.Unlock()
		close(f.done)
	}()
	f.err = errLoadExited // unless it returns
	item, err := load(ctx)
	f.value, f.err = item.Value, err
	if c := s.cache; err == nil && item.TTL >= 0 {
		// The callers have their value even if the cache cannot keep it.
		_ = c.put(&record{hash: h, key: []byte(f.key), value: item.Value, deadline: c.clock.after(cmp.Or(item.TTL, c.ttl)), flight: f})
	}
}

// loadPanic carries a panic from the load's goroutine to those of its callers.
type loadPanic struct {
	value any
	stack []byte
}

func (p *loadPanic) Error() string {
	return fmt.Sprintf("cache: the load panicked: %v\n\n%s", p.value, p.stack)
}

func (p *loadPanic) Unwrap() error {
	err, _ := p.value.(error)
	return err
}
