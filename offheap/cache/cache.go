package cache

import (
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/offheap/cache/internal/pool"
)

var (
	// ErrTooLarge means that a key and its value together pass half of the limit.
	ErrTooLarge = errors.New("cache: the entry is too large")

	// ErrClosed means that [Cache.Close] has been called.
	ErrClosed = errors.New("cache: closed")
)

// Cache maps keys to values, and evicts entries to stay within its limit. It is
// safe for any number of goroutines. Make one with [New].
type Cache struct {
	shards []shard
	seed   maphash.Seed
	ttl    time.Duration // of Set
	clock  clock
	pool   *pool.Pool
	sizes  atomic.Pointer[sizes] // changes only while the room lock is held alone
	closed atomic.Bool           // likewise
	waits  atomic.Uint64         // requests that have had to wait for callbacks

	_ [128]byte // every call reads the fields above, and many write those below

	// The room lock is held by whoever has memory that is in no shard and no queue.
	// Locks are taken in the order room lock, one shard, queues or pool. None is held
	// while the user's code runs.
	roomLock sync.RWMutex
	queues   queues
	policy   policy
}

// Option configures a [Cache].
type Option func(*options)

type options struct{ ttl time.Duration }

// WithTTL makes each entry that [Cache.Set] stores expire after ttl. With 0,
// the default, those entries do not expire.
func WithTTL(ttl time.Duration) Option { return func(o *options) { o.ttl = ttl } }

// New returns an empty cache that never holds more than limit bytes of memory.
// The limit covers keys, values, the index, page tables and unused room. It must
// be at least 16 of the host's pages: 64 KiB on most hosts.
//
// The cache reserves twice its limit in addresses, and takes memory only as it
// fills. A very large entry or a higher limit may make it reserve more, and only
// then does a Set allocate a few objects on the Go heap. If the cache becomes
// unreachable without [Cache.Close], the collector frees it.
func New(limit uintptr, opts ...Option) (*Cache, error) {
	var o options
	for _, opt := range opts {
		opt(&o)
	}
	if o.ttl < 0 {
		return nil, fmt.Errorf("cache: the time to live is %v, but must not be negative", o.ttl)
	}
	page := max(host.PageSize(), 4<<10)
	if err := checkLimit(limit, minPages*page); err != nil {
		return nil, err
	}
	pages, err := pool.New(limit)
	if err != nil {
		return nil, hostError(err)
	}
	c := &Cache{shards: make([]shard, shardsFor(limit, page)), seed: maphash.MakeSeed(), ttl: cmp.Or(o.ttl, Forever), pool: pages}
	c.clock.start = time.Now()
	c.sizes.Store(newSizes(limit, page, len(c.shards)))
	c.policy.reset()
	for i := range c.shards {
		s := &c.shards[i]
		s.cache, s.id, s.index.seed = c, uint16(i), c.seed
	}
	// A call ends by unlocking a shard or the room lock, which keeps c reachable till then.
	runtime.AddCleanup(c, func(p *pool.Pool) { _ = p.Close() }, pages)
	return c, nil
}

// lock returns the shard of a hash, locked.
func (c *Cache) lock(h hash) *shard {
	s := &c.shards[int(h)&(len(c.shards)-1)]
	s.index.prefetch(h)
	s.mu.Lock()
	return s
}

// lockOwner returns the shard of a claimed block, locked.
func (c *Cache) lockOwner(b block) *shard {
	s := &c.shards[b.header().owner]
	s.mu.Lock()
	return s
}

// eachShard calls f with each shard in turn, locked.
func (c *Cache) eachShard(f func(*shard)) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		f(s)
		s.mu.Unlock()
	}
}

// Get appends the key's value to dst, and reports whether the key has one. On a
// miss it returns dst as it is. It allocates only if dst lacks the capacity.
func (c *Cache) Get(dst, key []byte) ([]byte, bool) {
	h := hashOf(c.seed, key)
	s := c.lock(h)
	e := s.read(h, key)
	if e == 0 {
		s.mu.Unlock()
		return dst, false
	}
	return s.unlockAndAppend(dst, e, e.value()), true
}

// Item is a value with its time to live. It may gain fields.
type Item struct {
	Value []byte

	// TTL is the time left, or [Forever]. In an item to store, 0 stands for the
	// time that [Cache.Set] gives, and less than 0 for one that has expired.
	TTL time.Duration
}

// Forever is the time to live of an entry that does not expire.
const Forever time.Duration = math.MaxInt64

// Peek is like [Cache.Get], and also gives the time that the entry has left. It
// changes neither the statistics nor what is evicted. The item's value is dst,
// with the key's value appended if it has one.
func (c *Cache) Peek(dst, key []byte) (Item, bool) {
	h := hashOf(c.seed, key)
	s := c.lock(h)
	if e, _ := s.index.find(h, key); e != 0 {
		if ttl := c.clock.until(e.deadline()); ttl > 0 {
			return Item{Value: s.unlockAndAppend(dst, e, e.value()), TTL: ttl}, true
		}
	}
	s.mu.Unlock()
	return Item{Value: dst}, false
}

// View calls f with the key's value, if it has one, and reports whether it did.
// The slice is the cache's own memory: f must neither change it nor keep it.
//
// No lock is held while f runs, so f may block, panic, or call any method of the
// cache. The slice stays as it is even if the key is replaced or evicted, or the
// cache closed. Until f returns, the value and up to 64 KiB around it count
// against the limit.
func (c *Cache) View(key []byte, f func(value []byte)) bool {
	h := hashOf(c.seed, key)
	s := c.lock(h)
	e := s.read(h, key)
	if e == 0 {
		s.mu.Unlock()
		return false
	}
	b, value := e.block(), e.value()
	s.borrow(b)
	s.mu.Unlock()
	defer s.release(b)
	f(value)
	return true
}

// Set stores copies of a key and its value, and evicts other entries if it needs
// their room. Either may be empty. The entry expires only under [WithTTL].
//
// Together they may have half as many bytes as the limit. Past that the error
// matches [ErrTooLarge]. It matches alloc.ErrOutOfMemory if the host refuses
// memory, or if callbacks hold the room that the entry needs for over a second.
// A Set that fails does not replace the key's old value.
func (c *Cache) Set(key, value []byte) error {
	return c.put(&record{hash: hashOf(c.seed, key), key: key, value: value, deadline: c.clock.after(c.ttl)})
}

// SetWithTTL is like [Cache.Set], but the entry expires after ttl. With a ttl of
// 0 or less it has expired already, so the call only deletes the old value.
func (c *Cache) SetWithTTL(key, value []byte, ttl time.Duration) error {
	if ttl <= 0 {
		return c.ifOpen(func() error { c.Delete(key); return nil })
	}
	return c.put(&record{hash: hashOf(c.seed, key), key: key, value: value, deadline: c.clock.after(ttl)})
}

// Delete removes the key's entry, and reports whether it had one.
func (c *Cache) Delete(key []byte) bool {
	h := hashOf(c.seed, key)
	s := c.lock(h)
	s.dropFlight(key)
	e, place := s.find(h, key)
	if e != 0 {
		s.noteDelete(key, e)
		s.delete(h, e, place)
	}
	s.mu.Unlock()
	return e != 0
}

// Len returns the number of entries. An expired entry counts until a call for
// its key, an eviction or [Cache.Trim] meets it: the cache has no goroutine or timer.
func (c *Cache) Len() (n int) {
	c.eachShard(func(s *shard) { n += s.index.count })
	return n
}

// Stats is what a cache holds, and what it has done since it was made. It may
// gain fields.
type Stats struct {
	Hits        uint64 // calls of Get, View and GetOrLoad that found a value
	Misses      uint64 // and those that found none
	Evictions   uint64 // entries removed to make room
	Expirations uint64 // entries removed because their time was up

	Entries   int     // as Len counts them
	Bytes     uintptr // of their keys and values
	Footprint uintptr // the memory held for entries and the index, used or not
	Limit     uintptr

	_ struct{}
}

// Stats returns the cache's figures. While other goroutines change the cache,
// they are not all of one moment.
func (c *Cache) Stats() Stats {
	usage := c.pool.Usage()
	stats := Stats{Footprint: usage.Used + usage.Spare, Limit: c.sizes.Load().limit}
	c.eachShard(func(s *shard) {
		stats.Hits += s.hits
		stats.Misses += s.misses
		stats.Evictions += s.evictions
		stats.Expirations += s.expirations
		stats.Entries += s.index.count
		stats.Bytes += s.payload
	})
	return stats
}
