package cache

import (
	"math"
	"sync/atomic"
	"time"
)

// instant is a time, in nanoseconds since the cache was made. That spans 292
// years either way. It is negative in a testing/synctest bubble that is younger
// than the cache.
type instant int64

const (
	never   instant = math.MaxInt64
	longAgo instant = math.MinInt64
)

// clock follows the monotonic clock, so setting the date expires nothing.
type clock struct {
	start time.Time
	inUse atomic.Bool // some entry has had a deadline
}

func (c *clock) now() instant { return instant(time.Since(c.start)) }

// after returns the deadline for a time to live.
func (c *clock) after(ttl time.Duration) instant {
	if ttl == Forever {
		return never
	}
	if !c.inUse.Load() {
		c.inUse.Store(true)
	}
	return instant(saturatingAdd(int64(c.now()), int64(ttl)))
}

// until returns the time left to a deadline.
func (c *clock) until(deadline instant) time.Duration {
	if deadline == never {
		return Forever
	}
	return time.Duration(saturatingAdd(int64(deadline), -int64(c.now())))
}

// cutoff returns the deadline up to which entries have expired. It reads the
// time only if any can have.
func (c *clock) cutoff() instant {
	if c.inUse.Load() {
		return c.now()
	}
	return longAgo
}

func saturatingAdd(a, b int64) int64 {
	switch sum := a + b; {
	case b > 0 && sum < a:
		return math.MaxInt64
	case b < 0 && sum > a:
		return math.MinInt64
	default:
		return sum
	}
}

// calendar converts between deadlines and a snapshot's expiries, which count
// nanoseconds from 1970 and are 0 for never. It is one moment, told both ways.
type calendar struct {
	now  instant
	unix int64
}

func (c *clock) calendar() calendar {
	t := time.Now()
	return calendar{instant(t.Sub(c.start)), t.UnixNano()}
}

func (c calendar) toUnix(deadline instant) uint64 {
	if deadline == never {
		return 0
	}
	return uint64(max(saturatingAdd(c.unix, saturatingAdd(int64(deadline), -int64(c.now))), 1))
}

func (c calendar) fromUnix(expiry uint64) instant {
	return instant(saturatingAdd(int64(c.now), saturatingAdd(int64(expiry), -c.unix)))
}
