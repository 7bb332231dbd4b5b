package offheap

// This file is the way of free blocks from a cache back to their spans.

import "github.com/heapwright/heapwright/offheap/internal/pages"

// misuse is a pointer that must not have been freed. The zero value is none.
type misuse struct {
	block   offset
	problem string
}

const (
	notLive = "is not a live block of this heap: it is already free, or was never allocated"
	inside  = "is not the start of a block"
)

// give returns blocks of class k to their spans, and overwrites the slice. It
// skips any that is not a block that was taken, and reports one of those.
func (c *central) give(k class, blocks []offset) (bad misuse) {
	for len(blocks) > 0 {
		s := &c.shards[spanAt(&c.Memory, c.spanOf(blocks[0])).shard]
		s.mu.Lock()
		blocks = c.giveTo(s, k, blocks, &bad)
		s.mu.Unlock()
	}
	return bad
}

func (c *central) spanOf(block offset) pages.Page {
	return pages.Page(block/pages.Size) - pages.Page(c.Label(block).Back)
}

// giveTo returns those blocks that belong to the locked shard s, and moves the
// others to the front of the slice.
func (c *central) giveTo(s *shard, k class, blocks []offset, bad *misuse) (others []offset) {
	others = blocks[:0]
	for {
		n, why := c.markVacant(s.id, k, blocks)
		s.classes[k].out -= n
		if why == finished {
			return others
		}
		block := blocks[n]
		blocks = blocks[n+1:]
		switch why {
		case spanChanged:
			s.classes[k].out--
			c.reshelve(s, k, c.spanOf(block))
		case otherShard:
			others = append(others, block)
		case misaligned:
			*bad = misuse{block, inside}
		case notTaken:
			*bad = misuse{block, notLive}
		}
	}
}

// stop is why markVacant stopped at a block.
type stop uint8

const (
	finished    stop = iota
	spanChanged      // the block is marked, and its span is now empty or no longer full
	otherShard
	misaligned
	notTaken
)

// markVacant marks blocks as free in their spans until one needs more than
// that, and returns its index. Making no call keeps the loop in registers.
func (c *central) markVacant(shard uint8, k class, blocks []offset) (int, stop) {
	m, shape := c.Memory, &shapes[k]
	for n, block := range blocks {
		label := m.Label(block)
		if class(label.Class) != k {
			return n, notTaken
		}
		p := pages.Page(block/pages.Size) - pages.Page(label.Back)
		span := spanAt(&m, p)
		if span.shard != shard {
			return n, otherShard
		}
		within := block - p.Bytes()
		i := uint32(within * uintptr(shape.inverse) >> 32)
		if i*shape.size != uint32(within) || i >= shape.blocks {
			return n, misaligned
		}
		word, bit := &span.vacant[i/64%uint32(len(span.vacant))], uint64(1)<<(i%64)
		if *word&bit != 0 {
			return n, notTaken
		}
		*word |= bit
		span.free++
		if span.free == 1 || span.free == shape.blocks {
			return n, spanChanged
		}
	}
	return len(blocks), finished
}

// reshelve deals with a span that has stopped being full, or become empty.
func (c *central) reshelve(s *shard, k class, p pages.Page) {
	span := spanAt(&c.Memory, p)
	if span.free < shapes[k].blocks {
		c.shelve(s, k, p)
		return
	}
	if shapes[k].blocks > 1 {
		c.unshelve(&s.classes[k], span)
	}
	unlabel(&c.Memory, p, k)
	c.pages.Free(p)
}
