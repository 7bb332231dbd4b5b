package pool

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/internal/host"
)

func newPool(t *testing.T, limit uintptr) *Pool {
	p, err := New(limit)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, p.Close()) })
	return p
}

func take(p *Pool, size uintptr) (Run, error) {
	q := Request{Size: size}
	defer p.Cancel(&q)
	return p.Take(&q, true)
}

func TestALongRequestKeepsWhatItHasGathered(t *testing.T) {
	page := host.PageSize()
	p := newPool(t, 100*page)
	var runs []Run
	for r, err := take(p, page); err == nil; r, err = take(p, page) {
		runs = append(runs, r)
	}
	long := Request{Size: 10 * page}
	for _, r := range runs[:9] {
		p.Give(r)
		_, err := p.Take(&long, true)
		require.Equal(t, ErrFull, err)
		_, err = take(p, page)
		require.Equal(t, ErrFull, err)
	}
	p.Give(runs[9])
	_, err := p.Take(&long, true)
	assert.NoError(t, err)
	assert.Zero(t, p.held)
}

func TestAShortRunDoesNotPayForReleasingALongOne(t *testing.T) {
	p := newPool(t, 256<<20)
	short, err := take(p, host.PageSize())
	require.NoError(t, err)
	long, err := take(p, 64<<20)
	require.NoError(t, err)
	p.Give(long)
	p.Give(short)
	assert.InDelta(t, 60<<20, int(p.Usage().Spare), 3<<20)
	require.NoError(t, p.Trim())
	assert.Zero(t, p.Usage())
}

func TestFreeBytesServeAnyRequestAndRunsNeverOverlap(t *testing.T) {
	defer func(was bool) { Decommits = was }(Decommits)
	page := host.PageSize()
	for _, Decommits = range []bool{false, true} {
		p, random := newPool(t, 1000*page), rand.New(rand.NewPCG(1, 2))
		var live []Run
		for range 2000 {
			size := page * uintptr(1+random.IntN(1<<random.IntN(9)))
			r, err := take(p, size)
			for ; err == ErrFull; r, err = take(p, size) {
				require.Greater(t, p.used+size, p.capacity())
				i := random.IntN(len(live))
				require.Equal(t, live[i], *(*Run)(Pointer(live[i].Start)))
				p.Give(live[i])
				live = slices.Delete(live, i, i+1)
			}
			require.NoError(t, err)
			require.False(t, slices.ContainsFunc(live, func(o Run) bool { return o.Start < r.end() && r.Start < o.end() }))
			*(*Run)(Pointer(r.Start)) = r
			live = append(live, r)

			var resident uintptr
			for _, a := range p.areas {
				resident += a.resident
			}
			require.Equal(t, p.used+p.spare, resident)
			require.LessOrEqual(t, resident+p.overhead, p.limit)
		}
	}
}

func TestShortRunsThatLastDoNotSpoilOneAreaAfterAnother(t *testing.T) {
	page := host.PageSize()
	p := newPool(t, 512*page)
	for range 40 {
		long, err := take(p, 200*page)
		require.NoError(t, err)
		p.Give(long)
		var short [150]Run
		for i := range short {
			short[i], err = take(p, page)
			require.NoError(t, err)
		}
		for _, r := range short[:len(short)-1] { // the last one stays
			p.Give(r)
		}
	}
	assert.LessOrEqual(t, len(p.areas), 2)
}

// scatter takes n pages, and gives back every other one.
func scatter(t *testing.T, p *Pool, n int) {
	var runs []Run
	for range n {
		r, err := take(p, host.PageSize())
		require.NoError(t, err)
		runs = append(runs, r)
	}
	for i := 0; i < n; i += 2 {
		p.Give(runs[i])
	}
}

func TestTheListOfSpareRunsIsBounded(t *testing.T) {
	p := newPool(t, 1<<30)
	scatter(t, p, 4*maxSpareRuns)
	assert.Len(t, p.spareRuns, maxSpareRuns-1)
}

func TestTrimGoesOnPastARunThatTheHostRefuses(t *testing.T) {
	p := newPool(t, 1<<30)
	scatter(t, p, 20)
	kind := host.CallDiscard
	if Decommits {
		kind = host.CallDecommit
	}
	failure := host.FailFrom(kind, 1)
	assert.ErrorIs(t, p.Trim(), host.ErrInjected)
	failure.Stop()
	assert.Equal(t, 10*host.PageSize(), p.Usage().Spare)

	defer host.FailNth(kind, 1).Stop()
	assert.NoError(t, p.Trim())
	assert.Zero(t, p.Usage().Spare)
}
