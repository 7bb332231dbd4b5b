package central

import (
	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// Label says what a page holds. It is 0 for a free page, and for all but the
// first page of a large block.
//
//	┌──────────┬──────────────┬────────┐
//	│ tag:5    │ class:7      │ back:4 │  back: the pages before it in its span
//	└──────────┴──────────────┴────────┘
type Label pages.Label

const (
	backBits  = 4
	classBits = 7

	// largeClass is in the label of a large block's first page.
	largeClass = sizeclass.End
)

// Tag says which caches may use a page's freed blocks again at once.
type Tag uint8

// The values between these two stand for shards: see [Shard.Tag].
const (
	Shared  Tag = 0  // any
	Sampled Tag = 31 // none, since a block on the page may be in the profile
)

func newLabel(k sizeclass.Class, t Tag) Label { return (Label(t)<<classBits | Label(k)) << backBits }

func (c *Central) label(p pages.Page) *Label { return (*Label)(c.Label(p)) }

func (l Label) back() pages.Count { return pages.Count(l % (1 << backBits)) }

// Class returns the class of a span's page. For any other page it is not valid.
func (l Label) Class() sizeclass.Class { return sizeclass.Class(l >> backBits % (1 << classBits)) }

// Tag returns the page's tag.
func (l Label) Tag() Tag { return Tag(l >> (backBits + classBits)) }

// Position returns the label followed by an offset's place in its page. So the
// low bits are the offset in the span, and the high bits are the class and the
// tag. A ruler whose origin is a span's first position checks all three at once.
func (l Label) Position(offset uintptr) uint32 {
	return uint32(l)*pages.Size + uint32(offset%pages.Size)
}

// IsBlock reports whether a small block starts at an offset in the label's page.
func (l Label) IsBlock(offset uintptr) bool {
	k := l.Class()
	return k.IsValid() && k.Ruler(0).IsBlock(Label(l.back()).Position(offset))
}

// Sample tags the page of the live block at b, so that freeing the block takes
// the slow path. Most sampled blocks come from [Central.ForProfile], whose
// pages all have that tag.
func (c *Central) Sample(b pages.Addr) {
	if !c.isOutlier(b) {
		*c.label(c.Page(b)) |= newLabel(sizeclass.None, Sampled)
	}
}
