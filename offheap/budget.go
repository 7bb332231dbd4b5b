package offheap

import "sync/atomic"

const (
	minBudget       = 32 << 20
	processorBudget = 512 << 10
)

// budget bounds the bytes that all caches together may hold.
//
// A cache's share is a quarter of what is still unclaimed, as in the dynamic
// thresholds by which a network switch divides its buffer. So one cache alone may
// have a fifth of the total, busy ones tend to equal parts, and the total is never
// reached. A cache that is over its share shrinks by itself: see package freestack.
type budget struct {
	total   int64
	claimed atomic.Int64 // the sum of the stacks' capacities
}

func (b *budget) init(processors int) { b.total = int64(max(minBudget, processors*processorBudget)) }

func (b *budget) share() int { return int(b.total-b.claimed.Load()) / 4 }
