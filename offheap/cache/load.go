package cache

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
)

// Load reads one snapshot from r, and no byte past its end, and stores its
// entries. Each expires when it would have, by the wall clock. The cache may be
// in use: a key that it has already keeps its value, which is the newer one. A
// key that is gone when Load reaches it gets the snapshot's value, so a program
// that must not see that again deletes it after Load.
//
// Load evicts nothing that the cache had before. If the snapshot's entries do not
// all fit in the rest, it keeps those that were read most.
//
// A snapshot that is cut or damaged gives an error that matches [ErrBadSnapshot].
// The entries before the fault stay in the cache, and each has been checked.
func (c *Cache) Load(r io.Reader) error { return during("load", c.load(r)) }

// LoadFile is [Cache.Load] from a file. If there is none, the error matches
// [io/fs.ErrNotExist].
func (c *Cache) LoadFile(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return during("load", err)
	}
	defer f.Close()
	return during("load "+path, c.load(f))
}

func (c *Cache) load(r io.Reader) error {
	return c.ifOpen(func() error {
		in, err := newFrameReader(r)
		if err != nil {
			return err
		}
		defer c.settleLoaded()
		l := loader{cache: c, in: in, date: c.clock.calendar(), buffer: make([]byte, maxFrame)}
		return l.loadAll()
	})
}

// settleLoaded moves the blocks that Load has filled to the main queue. Their
// entries are older than any there, so they go to its old end.
func (c *Cache) settleLoaded() {
	c.eachShard(func(s *shard) { s.retire(loadQueue) })
	for c.withOldest(loadQueue, func(s *shard, b block) {
		if b.header().open { // another Load is running
			s.sealClaimed(b)
			return
		}
		b.header().log = mainQueue
		c.queues.pushOldest(b, mainQueue)
		s.review(b, 0)
	}) {
	}
}

type loader struct {
	cache  *Cache
	in     *frameReader
	date   calendar
	buffer []byte
	cull   cull
}

func (l *loader) loadAll() error {
	for l.in.more() {
		var h recordHeader
		if err := h.read(l.in); err != nil {
			return l.explain(err)
		}
		if err := l.load(h); err != nil && !isMisfit(err) {
			return err
		}
	}
	if l.in.err == io.EOF {
		return nil
	}
	return l.in.err
}

// isMisfit reports whether an error means only that an entry has no room.
func isMisfit(err error) bool { return err == errNoVictim || errors.Is(err, ErrTooLarge) }

// explain names the cause of a failure to read a part of a record.
func (l *loader) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case l.in.err == io.EOF:
		return fmt.Errorf("%w: its last record is incomplete", ErrBadSnapshot)
	case l.in.err != nil:
		return l.in.err
	}
	return fmt.Errorf("%w: in a record before byte %d: %w", ErrBadSnapshot, l.in.offset, err)
}

func (l *loader) read(p []byte) error {
	_, err := io.ReadFull(l.in, p)
	return l.explain(err)
}

func (l *loader) skip(n uint64) error {
	_, err := io.CopyN(io.Discard, l.in, int64(n))
	return l.explain(err)
}

func (l *loader) load(h recordHeader) error {
	c, size := l.cache, h.keySize+h.valueSize
	r := record{deadline: never, log: loadQueue, freq: uint8(min(h.freq, maxFreq)), admitted: true, loading: true, cull: l.cull}
	defer func() { l.cull = r.cull }()
	if r.cull.incoming = r.freq; r.freq < r.cull.bar {
		return l.skip(size)
	}
	if h.expiry != 0 {
		if r.deadline = l.date.fromUnix(h.expiry); r.deadline <= c.clock.now() {
			return l.skip(size)
		}
		c.clock.inUse.Store(true)
	}
	if size > uint64(len(l.buffer)) {
		return l.loadLarge(h, &r)
	}
	if err := l.read(l.buffer[:size]); err != nil {
		return err
	}
	r.key, r.value = l.buffer[:h.keySize], l.buffer[h.keySize:size]
	r.hash = hashOf(c.seed, r.key)
	return c.put(&r)
}

// loadLarge reads an entry straight into its block, as a buffer for it could be
// half as large as the cache. The reader may block, so the room lock cannot be held.
// Meanwhile the block is a borrowed orphan of the first shard.
func (l *loader) loadLarge(h recordHeader, r *record) error {
	c, keeper := l.cache, &l.cache.shards[0]
	size := uintptr(h.keySize + h.valueSize)
	var e entry
	err := c.sharing(size, func() (err error) {
		if e, err = c.takeLone(uintptr(h.keySize), uintptr(h.valueSize), r); err == nil {
			keeper.mu.Lock()
			defer keeper.mu.Unlock()
			keeper.borrow(e.block())
			keeper.discard(e.block())
		}
		return err
	})
	if isMisfit(err) {
		return l.skip(uint64(size))
	} else if err != nil {
		return err
	}
	defer func() {
		if e != 0 {
			keeper.release(e.block())
		}
	}()
	if err := cmp.Or(l.read(e.key()), l.read(e.value())); err != nil {
		return err
	}
	r.key, r.value, r.hash = e.key(), e.value(), hashOf(c.seed, e.key())
	return c.sharing(size, func() error { // the limit may have been lowered meanwhile
		have := supplies{block: e.block().run(), lone: e}
		keeper.mu.Lock()
		e.block().header().orphan = false
		keeper.mu.Unlock()
		keeper.release(e.block())
		e = 0
		return c.supply(r, have)
	})
}
