package central

import (
	"sync/atomic"

	"github.com/heapwright/heapwright/offheap/internal/pages"
)

// quarantine delays the reuse of the large block that a hardened heap freed last.
type quarantine struct {
	run   atomic.Uint32 // its first page, or pages.None
	bytes atomic.Int64  // its size
	seen  pages.Page    // what that was a period ago
}

// quarantineRun puts the run at p, or none, in quarantine, and frees the one that was there.
func (c *Central) quarantineRun(p pages.Page) pages.Debt {
	c.Transits.Begin()
	defer c.Transits.End()
	if p != pages.None {
		c.quarantine.bytes.Add(int64(c.Len(p).Bytes()))
	}
	if old := pages.Page(c.quarantine.run.Swap(uint32(p))); old != pages.None {
		c.quarantine.bytes.Add(-int64(c.Len(old).Bytes()))
		return c.Pages.Free(old)
	}
	return 0
}

func (c *Central) quarantined() pages.Page { return pages.Page(c.quarantine.run.Load()) }

// HasQuarantine reports whether a freed large block is being kept from reuse.
func (c *Central) HasQuarantine() bool { return c.quarantined() != pages.None }

// EndQuarantine frees that block.
func (c *Central) EndQuarantine() pages.Debt {
	if !c.HasQuarantine() {
		return 0
	}
	return c.quarantineRun(pages.None)
}

// AgeQuarantine ends a period, and frees a block that has waited for all of it.
// Its calls must not overlap.
func (c *Central) AgeQuarantine() (debt pages.Debt) {
	if c.quarantined() == c.quarantine.seen {
		debt = c.EndQuarantine()
	}
	c.quarantine.seen = c.quarantined()
	return debt
}
