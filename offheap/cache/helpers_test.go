package cache

import (
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/internal/host"
	"github.com/heapwright/heapwright/offheap/cache/internal/pool"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// newCache returns a cache that is checked and closed when the test ends.
func newCache(t testing.TB, limit uintptr, opts ...Option) *Cache {
	t.Helper()
	c, err := New(limit, opts...)
	require.NoError(t, err)
	t.Cleanup(func() {
		if !t.Failed() {
			require.NoError(t, c.validate())
		}
		require.NoError(t, c.Close())
		require.Zero(t, c.pool.Usage())
	})
	return c
}

func leastLimit() uintptr { return minPages * max(host.PageSize(), 4*kib) }

// onEachHost runs f as on this host, on hosts with larger pages, and as on Windows.
func onEachHost(t *testing.T, f func(t *testing.T)) {
	for _, page := range []uintptr{4 * kib, 16 * kib, 64 * kib} {
		t.Run(fmt.Sprintf("pages of %d KiB", page/kib), func(t *testing.T) {
			t.Cleanup(host.ForcePageSize(page))
			f(t)
		})
	}
	t.Run("decommitting", func(t *testing.T) {
		decommit(t)
		f(t)
	})
}

func decommit(t *testing.T) {
	was := pool.Decommits
	pool.Decommits = true
	t.Cleanup(func() { pool.Decommits = was })
}

func keyOf(i int) []byte { return binary.LittleEndian.AppendUint32(make([]byte, 0, 4), uint32(i)) }

// noise has no short period, so a slice of it tells where it was cut from.
var noise = func() []byte {
	b := make([]byte, 9*mib)
	for i := 0; i < len(b); i += 8 {
		binary.LittleEndian.PutUint64(b[i:], uint64(i+1)*0x9e3779b97f4a7c15)
	}
	return b
}()

// valueOf returns a value that depends on i. It must not be changed.
func valueOf(i, size int) []byte { return noise[i%mib:][:size:size] }

// fill stores the keys from first to before end.
func fill(t testing.TB, c *Cache, first, end, size int) {
	t.Helper()
	for i := first; i < end; i++ {
		if err := c.Set(keyOf(i), valueOf(i, size)); err != nil {
			t.Fatal(err)
		}
	}
}

// present reads the keys from first to before end, checks their values, and
// returns how many it found.
func present(t testing.TB, c *Cache, first, end, size int) (found int) {
	t.Helper()
	buffer := make([]byte, 0, size)
	for i := first; i < end; i++ {
		if got, ok := c.Get(buffer, keyOf(i)); ok {
			if string(got) != string(valueOf(i, size)) {
				t.Fatalf("key %d has a wrong value", i)
			}
			found++
		}
	}
	return found
}

// validate checks that the queues, blocks, indexes and pool of an idle cache
// agree, and that no page is lost.
func (c *Cache) validate() error {
	var used uintptr
	counts, payloads := make([]int, len(c.shards)), make([]uintptr, len(c.shards))
	due := 0
	for id := range c.queues.lists {
		list := &c.queues.lists[id]
		var bytes uintptr
		var older block
		for b := list.oldest; b != 0; older, b = b, b.header().newer {
			h := b.header()
			if h.queue != queueID(id) || h.older != older || h.orphan || h.borrowers != 0 || h.queue != sparseQueue && h.queue != b.properQueue() {
				return fmt.Errorf("queue %d has the block %+v", id, h)
			}
			count, payload, err := c.shards[h.owner].validateBlock(b)
			if err != nil {
				return err
			}
			counts[h.owner] += count
			payloads[h.owner] += payload
			bytes += h.size
			if h.due != never {
				due++
			}
		}
		if bytes != list.bytes.Load() || older != list.newest {
			return fmt.Errorf("queue %d has %d bytes, but counts %d", id, bytes, list.bytes.Load())
		}
		used += bytes
	}
	if inHeap := countHeap(c.queues.due.root, longAgo); inHeap != due {
		return fmt.Errorf("%d blocks have a due time, and %d are in their place in the heap", due, inHeap)
	}
	for i := range c.shards {
		s := &c.shards[i]
		if len(s.updates) > 0 {
			return fmt.Errorf("shard %d remembers %d updates", i, len(s.updates))
		}
		if s.index.count != counts[i] || s.payload != payloads[i] || s.borrowed != 0 {
			return fmt.Errorf("shard %d counts %d entries of %d bytes, but has %d of %d", i, s.index.count, s.payload, counts[i], payloads[i])
		}
		if err := s.index.validate(); err != nil {
			return err
		}
		used += s.index.run().Size
	}
	if usage := c.pool.Usage(); usage.Used != used || usage.Used+usage.Spare+usage.Overhead > c.sizes.Load().limit {
		return fmt.Errorf("%d bytes are in use and the limit is %d, but the pool says %+v", used, c.sizes.Load().limit, usage)
	}
	return nil
}

// countHeap counts the blocks from b down that are due no earlier than their parents.
func countHeap(b block, parent instant) int {
	if b == 0 || b.header().due < parent {
		return 0
	}
	n := 1
	for child := b.links().child; child != 0; child = child.links().next {
		n += countHeap(child, b.header().due)
	}
	return n
}

func (s *shard) validateBlock(b block) (live int, payload uintptr, err error) {
	h := b.header()
	for _, head := range s.heads {
		if head.block == b {
			head.seal() // a copy; this only brings the header up to date
		}
	}
	var filled, deadBytes uintptr
	for i := range int(h.count) {
		e := b.entry(i)
		if e.block() != b || uintptr(e) != uintptr(b)+blockHeaderSize+filled {
			return 0, 0, fmt.Errorf("entry %d of %+v is out of place", i, h)
		}
		filled += e.size()
		found, _ := s.index.find(hashOf(s.index.seed, e.key()), e.key())
		switch {
		case e.is(dead) == (found == e):
			return 0, 0, fmt.Errorf("the index disagrees about the entry %+v", e.header())
		case e.is(dead):
			deadBytes += e.size()
		default:
			live++
			payload += e.payload()
		}
	}
	if filled != h.filled || deadBytes != h.dead || live == 0 && !h.open {
		return 0, 0, fmt.Errorf("%d bytes are filled and %d dead in %+v", filled, deadBytes, h)
	}
	return live, payload, nil
}

func (x *index) validate() error {
	passed, count := make([]int, x.buckets.Load()), 0
	for i := range x.buckets.Load() {
		b := x.bucket(i)
		for set := b.occupied(); set != 0; set = set.rest() {
			count++
			for j := x.home(hashOf(x.seed, b.ref(set.first()).entry().key())); j != i; j = x.after(j) {
				passed[j]++
			}
		}
	}
	for i, n := range passed {
		if got := x.bucket(uintptr(i)).passed(); int(got) != n {
			return fmt.Errorf("%d entries passed bucket %d, which counts %d", n, i, got)
		}
	}
	if count != x.count {
		return fmt.Errorf("the index has %d entries, and counts %d", count, x.count)
	}
	return nil
}
