package cache

import (
	"fmt"
	"math/bits"
)

// Tuning, which changes no result.
const (
	batchSize     = 32  // entries whose cache misses overlap
	entryPrefetch = 32  // bytes: a header and a short key
	headPrefetch  = 512 // bytes of a log's head to load after a miss
)

const (
	minPages       = 16       // the least limit
	blocksPerShard = 32       // or more: the heads of a shard's logs waste one block between them
	maxBlock       = 64 << 10 // an entry that shares a block keeps its sizes in 16 bits
	aloneShare     = 8        // an entry above this fraction of a block may be better off alone
	wasteShare     = 16       // a block may leave this fraction of itself empty
)

// shardsFor returns the number of shards, a power of two. It grows as the root
// of the limit, so that a larger cache has both more locks and larger blocks.
func shardsFor(limit, page uintptr) int {
	return min(1<<(log2(limit/page/minPages)/2), maxShards)
}

func log2(n uintptr) int { return bits.Len(uint(n|1)) - 1 }

// sizes are those that follow from a limit. They never change.
type sizes struct {
	limit     uintptr
	page      uintptr
	block     uintptr // of the usual block that entries share: a power of two
	indexStep uintptr // the most by which a shard's index grows at once
}

func newSizes(limit, page uintptr, shards int) *sizes {
	share := limit / uintptr(shards) / blocksPerShard
	block := max(min(uintptr(1)<<log2(share), maxBlock), page)
	return &sizes{limit: limit, page: page, block: block, indexStep: max(share&^(block-1), block)}
}

// maxPayload is the most bytes that a key and its value may have together.
func (s *sizes) maxPayload() uintptr { return s.limit / 2 }

func (s *sizes) check(payload uintptr) error {
	if payload > s.maxPayload() {
		return fmt.Errorf("%w: its key and value have %d bytes, and the most is %d, half of the limit", ErrTooLarge, payload, s.maxPayload())
	}
	return nil
}

// isAlone reports whether an entry gets a block to itself: it is too large to
// share one, or it is large and nearly fills its pages.
func (s *sizes) isAlone(size uintptr) bool {
	return size > s.block/aloneShare && (aloneSize(size) > s.block || s.loneBlock(size)-size <= size/wasteShare)
}

// sharedBlock returns the size of a head that opens with an entry. If entries of
// that size would leave much of the usual block empty, it has room for one more.
func (s *sizes) sharedBlock(size uintptr) uintptr {
	each := size + directorySlot
	empty := (s.block - blockHeaderSize) % each
	if empty <= max(s.block/wasteShare, s.page/2) {
		return s.block
	}
	return roundUp(s.block-empty+each, s.page)
}

func (s *sizes) loneBlock(size uintptr) uintptr { return roundUp(aloneSize(size), s.page) }

// grownIndex doubles a small index. A larger one grows by a quarter or less, since
// its room is taken from entries, and by whole blocks, so that its old run serves
// as blocks.
func (s *sizes) grownIndex(size uintptr) uintptr {
	if size < s.block {
		return max(2*size, s.page)
	}
	return size + min(roundUp(size/4, s.block), s.indexStep)
}

// halfIndex rounds up, so it returns at most two thirds of any size above a page.
func (s *sizes) halfIndex(size uintptr) uintptr {
	if size > s.block {
		return min(roundUp(size/2, s.block), size/3*2&^(s.page-1))
	}
	return roundUp(size/2, s.page)
}
