package central

// This file counts the blocks, and checks the counts against the pages.

import (
	"fmt"
	"math/bits"

	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// Census is the sum of the shards' counts.
type Census struct {
	Out                     [sizeclass.End]int // small blocks that are live or in a cache
	LargeBlocks, LargeBytes int
	Quarantined             uintptr // bytes
	Refusals                uint64
}

// Census takes no lock, so on a busy heap its parts are from different moments.
//
//go:norace
func (c *Central) Census() (sum Census) {
	for i := range c.shards {
		s := &c.shards[i]
		for k := range s.lists {
			sum.Out[k] += s.lists[k].out
		}
		sum.LargeBlocks += int(s.largeBlocks.Load())
		sum.LargeBytes += int(s.largeBytes.Load())
		sum.Refusals += s.Refusals.Load()
	}
	sum.Quarantined = uintptr(c.quarantine.bytes.Load())
	return sum
}

// Check validates the spans, the shards and the page heap. No other call may be
// in progress.
func (c *Central) Check() error {
	a := audit{Central: c, lists: map[shardID]*[sizeclass.End]spanList{}}
	for i := range c.shards {
		a.lists[c.shards[i].id] = new([sizeclass.End]spanList)
	}
	if err := c.Pages.Check(a.visit); err != nil {
		return err
	}
	outliers, length := c.Pages.Outliers()
	blocks, bytes := a.largeBlocks+outliers, int((a.largePages + length).Bytes())
	if counted := c.Census(); counted.LargeBlocks != blocks || counted.LargeBytes != bytes {
		return fmt.Errorf("found %d large blocks of %d bytes, but counted %d of %d", blocks, bytes, counted.LargeBlocks, counted.LargeBytes)
	}
	return a.checkLists()
}

// audit works out from the runs in use what the shards should have counted.
type audit struct {
	*Central
	lists       map[shardID]*[sizeclass.End]spanList
	largeBlocks int
	largePages  pages.Count
}

func (a *audit) visit(p pages.Page) error {
	k := a.label(p).Class()
	switch {
	case k == sizeclass.None && p == a.quarantined():
		return nil
	case k == largeClass:
		a.largeBlocks++
		a.largePages += a.Len(p)
		return nil
	case !k.IsValid() || a.Len(p) != k.Pages():
		return fmt.Errorf("page %d: a run of %d pages has class %d", p, a.Len(p), k)
	}
	for i := range a.Len(p) {
		if l := *a.label(p + i); l.Class() != k || l.back() != i {
			return fmt.Errorf("page %d: the label does not lead to its span at %d", p+i, p)
		}
	}
	s, free := a.span(p), 0
	for _, word := range s.vacant {
		free += bits.OnesCount64(word)
	}
	if uint32(free) != s.free || s.free >= k.Blocks() || a.lists[s.shard] == nil {
		return fmt.Errorf("page %d: the span of shard %d counts %d free blocks and marks %d of %d", p, s.shard, s.free, free, k.Blocks())
	}
	list := &a.lists[s.shard][k]
	list.out += int(k.Blocks() - s.free)
	list.length += min(s.free, 1)
	return nil
}

func (a *audit) checkLists() error {
	for i := range a.shards {
		for k := sizeclass.First; k < sizeclass.End; k++ {
			got, want := a.shards[i].lists[k], a.lists[a.shards[i].id][k]
			listed, prev := uint32(0), pages.None
			for p := got.first; p != pages.None && a.span(p).prev == prev; prev, p = p, a.span(p).next {
				listed++
			}
			if got.out != want.out || got.length != want.length || listed != want.length || a.shards[i].has(k) != (listed > 0) {
				return fmt.Errorf("shard %d, %d-byte blocks: %d are out and %d spans partial, but it counts %d and %d, and lists %d",
					i, k.Size(), want.out, want.length, got.out, got.length, listed)
			}
		}
	}
	return nil
}

// IsOut reports whether b is a block of class k that its span has handed out.
func (c *Central) IsOut(b pages.Addr, k sizeclass.Class) bool {
	l := *c.label(c.Page(b))
	return l.Class() == k && l.IsBlock(c.Offset(b)) && !c.isInSpan(b, k)
}
