package guard

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/offheap/internal/pages"
)

func newPage(t *testing.T, hardened bool) (Guard, pages.Addr) {
	h, err := pages.New(pages.Config{Capacity: 4 << 20, Limit: pages.NoLimit, Marked: true})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, h.Close()) })
	g, err := h.AllocSpan(1)
	require.NoError(t, err)
	return New(h.Memory, hardened), g.Addr
}

func TestMarksKnowExactlyWhichBlocksAreLive(t *testing.T) {
	g, b := newPage(t, false)
	assert.False(t, g.TakeBack(b))
	require.True(t, g.HandOut(b))
	assert.False(t, g.IsLive(b+8), "it shares b's mark")
	assert.False(t, g.HandOut(b))
	assert.Equal(t, Misuse{b, Raced}, g.Condemn(b))
	assert.True(t, g.TakeBack(b))
	assert.False(t, g.TakeBack(b))
}

func TestAKeyShowsAWriteToAFreedBlock(t *testing.T) {
	g, page := newPage(t, true)
	intact, reused, recut := page, page+24, page+1000
	for _, b := range []pages.Addr{intact, reused, recut} {
		require.True(t, g.HandOut(b) && g.TakeBack(b))
	}
	*firstWord(reused)++
	*firstWord(recut)++
	assert.True(t, g.HandOut(intact))
	assert.Zero(t, *firstWord(intact), "the key must not reach the program")
	assert.False(t, g.HandOut(reused))
	assert.Equal(t, Misuse{reused, Overwritten}, g.Condemn(reused))

	var bad Misuse
	g.Reuse(pages.Grant{Addr: page, Stale: pages.Size}, &bad)
	assert.Equal(t, Misuse{recut, Overwritten}, bad)
	assert.True(t, g.HandOut(recut))
}
