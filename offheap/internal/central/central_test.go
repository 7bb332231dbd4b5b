package central

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/offheap/internal/guard"
	"github.com/heapwright/heapwright/offheap/internal/pages"
	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

func newCentral(t *testing.T) *Central {
	p, err := pages.New(pages.Config{Capacity: 64 << 20, Limit: pages.NoLimit, Adaptive: true})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, p.Close()) })
	c := new(Central)
	c.Init(p, guard.Guard{}, 2)
	return c
}

func takeOne(t *testing.T, c *Central, from *Shard, k sizeclass.Class) pages.Addr {
	var one [1]pages.Addr
	_, _, err := c.Take(from, k, one[:], new(Receipt))
	require.NoError(t, err)
	return one[0]
}

func TestBlocksOfAnyShardGoBackAndTheirSpansEnd(t *testing.T) {
	c, random := newCentral(t), rand.New(rand.NewPCG(1, 2))
	for k := sizeclass.First; k < sizeclass.End; k += 7 {
		blocks := make([]pages.Addr, 5*k.Blocks())
		for i := range blocks {
			blocks[i] = takeOne(t, c, &c.shards[random.IntN(3)], k)
		}
		require.Equal(t, len(blocks), c.Census().Out[k])
		require.NoError(t, c.Check())
		var r Receipt
		c.Give(k, append(blocks, blocks[0]), &r)
		assert.Equal(t, guard.NotLive, r.Bad.Problem)
		assert.Zero(t, c.Pages.Usage().Used)
	}
}

func TestAShardsRulerRefusesOtherClassesAndOtherShardsSmallestBlocks(t *testing.T) {
	c := newCentral(t)
	home, other := &c.Homes()[0], &c.Homes()[1]
	accepts := func(k sizeclass.Class, b pages.Addr) bool {
		return home.Ruler(k).IsBlock(c.label(c.Page(b)).Position(c.Offset(b)))
	}
	for k := sizeclass.First; k < sizeclass.End-1; k++ {
		assert.True(t, accepts(k, takeOne(t, c, home, k)))
		assert.False(t, accepts(k, takeOne(t, c, home, k)+8))
		assert.False(t, accepts(k, takeOne(t, c, home, k+1)))
		assert.False(t, accepts(k, takeOne(t, c, c.ForProfile(), k)))
		assert.Equal(t, k.Size() >= minShared, accepts(k, takeOne(t, c, other, k)))
	}
}

func TestCheckFindsDamage(t *testing.T) {
	for want, damage := range map[string]func(*Central){
		"has class":     func(c *Central) { *c.label(0) = 0 },
		"does not lead": func(c *Central) { *c.label(1)++ },
		"and marks":     func(c *Central) { c.span(0).free-- },
		"but it counts": func(c *Central) { c.shards[0].lists[20].out++ },
		"large blocks":  func(c *Central) { c.shards[0].countLarge(1, 0, 0) },
	} {
		c := newCentral(t)
		takeOne(t, c, &c.shards[0], 20)
		require.NoError(t, c.Check())
		damage(c)
		assert.ErrorContains(t, c.Check(), want)
	}
}

func TestASearchKnowsOfEveryTransitThatOverlappedIt(t *testing.T) {
	var transits Transits
	start := transits.Now()
	assert.True(t, transits.NoneSince(start))
	transits.Begin()
	during := transits.Now()
	go transits.End()
	assert.False(t, transits.NoneSince(during))
	assert.False(t, transits.NoneSince(start))
	assert.True(t, transits.NoneSince(transits.Now()))
}
