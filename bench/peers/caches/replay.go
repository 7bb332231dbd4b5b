package main

import (
	"cmp"
	"container/list"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/maypok86/otter/v2"

	"github.com/heapwright/heapwright/offheap/cache"
)

const (
	plainValueSize = 1000 // where a trace gives no sizes
	leastLimit     = 4 << 20
)

// replayOptions are the flags for traces.
type replayOptions struct {
	entries     string
	ignoreSizes bool
}

// score is the hits of one replay, in percent.
type score struct{ requests, bytes float64 }

// scores are those of heapwright, otter and LRU.
type scores [3]score

func (s *scores) addShare(of scores, n int) {
	for i := range s {
		s[i].requests += of[i].requests / float64(n)
		s[i].bytes += of[i].bytes / float64(n)
	}
}

func (s scores) print(w io.Writer, name, entries string) {
	fmt.Fprintf(w, "%s\t%s\t%.1f\t%.1f\t%.1f\t%.1f\t%.1f\t%.1f\t\n", name, entries,
		s[0].requests, s[1].requests, s[2].requests, s[0].bytes, s[1].bytes, s[2].bytes)
}

// replayAll reports on each argument: a file, and after an equals sign its own entries.
func replayAll(out io.Writer, args []string, o replayOptions) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(w, "\t\t% of requests\t\t\t% of bytes\t\t\t\ntrace\tentries\theapwright\totter\tLRU\theapwright\totter\tLRU\t\n")
	var overall scores
	for _, arg := range args {
		path, entryList := arg, o.entries
		if i := strings.LastIndex(arg, "="); i >= 0 && strings.Trim(arg[i+1:], "0123456789,") == "" {
			path, entryList = arg[:i], arg[i+1:]
		}
		t, err := readTraceFile(path)
		if err != nil {
			return err
		}
		var mean scores
		counts := strings.Split(entryList, ",")
		for _, text := range counts {
			entries, err := strconv.ParseInt(text, 10, 32)
			if err != nil || entries < 1 {
				return fmt.Errorf("%q is not a number of entries", text)
			}
			s, err := t.compare(int(entries), o.ignoreSizes)
			if err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
			s.print(w, filepath.Base(path), text)
			mean.addShare(s, len(counts))
		}
		mean.print(w, filepath.Base(path), "mean")
		overall.addShare(mean, len(args))
	}
	overall.print(w, "all", "mean")
	return w.Flush()
}

// compare replays the trace with room for about so many entries. The peers get
// as many bytes of values as offheap/cache holds on average once it is full, so
// only the policy differs. With one size, that is as many entries.
func (t *trace) compare(entries int, ignoreSizes bool) (s scores, err error) {
	requests := t.requests
	if ignoreSizes || requests[0].size == 0 {
		requests = slices.Clone(requests)
		for i := range requests {
			requests[i].size = uint32(max(plainValueSize, (leastLimit+entries-1)/entries))
		}
	}
	ours, err := newHeapwrightPolicy(max(entries*meanSize(requests, t.keys), leastLimit))
	if err != nil {
		return s, err
	}
	s[0] = replay(requests, ours)
	if err := errors.Join(ours.err, ours.cache.Close()); err != nil {
		return s, err
	}
	theirs, err := newOtterPolicy(ours.room(), requests)
	if err != nil {
		return s, err
	}
	s[1], s[2] = replay(requests, theirs), replay(requests, &lru{room: ours.room(), places: make([]*list.Element, t.keys)})
	return s, nil
}

// meanSize counts each key once.
func meanSize(requests []request, keys int) int {
	var total, next int
	for _, r := range requests {
		if int(r.key) == next {
			total, next = total+int(r.size), next+1
		}
	}
	return total / keys
}

// policy reads a key, stores it if that misses, and reports whether it hit.
type policy interface{ readThrough(request) bool }

func replay(requests []request, p policy) score {
	var hits, hitBytes, bytes float64
	for _, r := range requests {
		if bytes += float64(r.size); p.readThrough(r) {
			hits, hitBytes = hits+1, hitBytes+float64(r.size)
		}
	}
	return score{100 * hits / float64(len(requests)), 100 * hitBytes / bytes}
}

type heapwrightPolicy struct {
	cache         *cache.Cache
	limit         int
	value         []byte
	err           error
	misses        int
	held, samples int // the bytes of values, summed over samples of the full cache
}

func newHeapwrightPolicy(limit int) (*heapwrightPolicy, error) {
	c, err := cache.New(uintptr(limit))
	return &heapwrightPolicy{cache: c, limit: limit}, err
}

func (p *heapwrightPolicy) readThrough(r request) bool {
	var key [8]byte
	binary.LittleEndian.PutUint32(key[:], r.key)
	if p.cache.View(key[:], func([]byte) {}) {
		return true
	}
	if int(r.size) <= p.limit/2-len(key) {
		p.value = slices.Grow(p.value, int(r.size))
		p.err = cmp.Or(p.err, p.cache.Set(key[:], p.value[:r.size]))
	}
	const sampleOneIn = 101
	if p.misses++; p.misses%sampleOneIn == 0 {
		if stats := p.cache.Stats(); stats.Evictions > 0 {
			p.held, p.samples = p.held+int(stats.Bytes)-stats.Entries*len(key), p.samples+1
		}
	}
	return false
}

func (p *heapwrightPolicy) room() int {
	if p.samples == 0 {
		return p.limit
	}
	return p.held / p.samples
}

type otterPolicy struct{ *otter.Cache[uint32, uint32] }

func newOtterPolicy(room int, requests []request) (otterPolicy, error) {
	// With its own executor, it would outgrow its room between evictions.
	options := otter.Options[uint32, uint32]{Executor: func(f func()) { f() }}
	if size := requests[0].size; slices.ContainsFunc(requests, func(r request) bool { return r.size != size }) {
		options.MaximumWeight, options.Weigher = uint64(room), func(_, size uint32) uint32 { return size }
	} else {
		options.MaximumSize = max(room/int(size), 1)
	}
	c, err := otter.New(&options)
	return otterPolicy{c}, err
}

func (p otterPolicy) readThrough(r request) bool {
	_, hit := p.GetIfPresent(r.key)
	if !hit {
		p.Set(r.key, r.size)
	}
	return hit
}

type lru struct {
	room   int
	used   int
	order  list.List // of requests, the latest first
	places []*list.Element
}

func (p *lru) readThrough(r request) bool {
	if place := p.places[r.key]; place != nil {
		p.order.MoveToFront(place)
		return true
	}
	if int(r.size) > p.room {
		return false
	}
	p.places[r.key] = p.order.PushFront(r)
	for p.used += int(r.size); p.used > p.room; {
		oldest := p.order.Remove(p.order.Back()).(request)
		p.places[oldest.key] = nil
		p.used -= int(oldest.size)
	}
	return false
}
