package arena_test

import (
	"errors"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/arena"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/internal/fixture"
)

const maxSize = ^uintptr(0)

// skewed returns a source of size bytes that starts skew bytes past an aligned address.
func skewed(skew, size uintptr) alloc.Source {
	return alloc.Buffer(contract.Bytes(fixture.Buffer(skew+size+1).Base(), skew+size+1)[skew:][:size])
}

func TestNewRefusesNil(t *testing.T) {
	_, err := arena.New(nil, 8)
	assert.EqualError(t, err, "the source is nil")
}

func TestAnArenaIsTheWholeGrainsOfItsSource(t *testing.T) {
	for skew := range uintptr(16) {
		for size := range uintptr(50) {
			src := skewed(skew, size)
			a := fixture.Must(arena.New(src, 16))
			first := alloc.AlignUp(skew, 16)
			want := max((skew+size)&^15, first) - first
			require.Equal(t, [2]uintptr{want, want}, [2]uintptr{a.Len(), a.Cap()}, "%d bytes at %d", size, skew)
			require.NoError(t, a.Ensure(0, want))
			require.ErrorContains(t, a.Ensure(0, want+1), "no room in a source")
			if want > 0 {
				require.EqualValues(t, first-skew, fixture.Offset(src, a.Pointer(0)))
			}
		}
	}
}

func TestEnsureGrowsOnceAndInSteps(t *testing.T) {
	src := &fixture.Growing{Source: skewed(1, 1<<20)}
	a := fixture.Must(arena.New(src, 8))
	for size := range uintptr(16 << 10) {
		require.NoError(t, a.Ensure(0, size))
	}
	assert.Equal(t, 1, src.Grows)
	require.NoError(t, a.Ensure(500_000, 1))
	assert.EqualValues(t, 500_008, a.Len())
	require.NoError(t, a.Ensure(0, a.Cap()))
	assert.Equal(t, 3, src.Grows)
}

func TestEnsureRefusesSumsThatWrap(t *testing.T) {
	a := fixture.Must(arena.New(fixture.Buffer(64), 8))
	assert.Error(t, a.Ensure(8, maxSize-7))
	assert.Error(t, a.Ensure(arena.None, 2))
}

// idle claims to grow, and does not.
type idle struct{ *fixture.Growing }

func (idle) Grow(uintptr) error { return nil }

func TestEnsureReportsASourceThatDoesNotGrow(t *testing.T) {
	src := &fixture.Growing{Source: fixture.Buffer(64), Err: errors.New("refused")}
	a := fixture.Must(arena.New(src, 8))
	assert.ErrorIs(t, a.Ensure(0, 8), src.Err)
	a = fixture.Must(arena.New(idle{src}, 8))
	assert.EqualError(t, a.Ensure(0, 8), "the source grew to 0 bytes, not to 8")
}

func TestAlignmentIsByAbsoluteAddress(t *testing.T) {
	a := fixture.Must(arena.New(skewed(8, 256), 8))
	assert.EqualValues(t, 56, a.Padding(0, 64))
	start, ok := a.Below(200, 17, 64)
	assert.True(t, ok)
	assert.EqualValues(t, 120, start)
	for _, size := range []uintptr{145, 201, maxSize} {
		_, ok := a.Below(200, size, 64)
		assert.False(t, ok, "size %d", size)
	}
}

func TestOffsetsAndAddressesNameTheSameWords(t *testing.T) {
	a := fixture.Must(arena.New(skewed(8, 64), 8))
	*a.Link(16) = 40
	assert.EqualValues(t, 40, *arena.AddrOf(a.Pointer(16)).Link())
	assert.EqualValues(t, 16, a.Offset(a.Pointer(16)))
	for _, outside := range []unsafe.Pointer{nil, unsafe.Add(a.Pointer(0), -1), unsafe.Add(a.Pointer(0), 64)} {
		assert.GreaterOrEqual(t, uintptr(a.Offset(outside)), a.Cap())
	}
}

// paged is a source that can commit pages anywhere.
type paged struct {
	*fixture.Growing
	commits [][2]uintptr
	most    uintptr // if not 0, the longest commit that it allows
}

func (*paged) PageSize() uintptr { return 4096 }

func (p *paged) Commit(offset, length uintptr) error {
	if p.most != 0 && length > p.most {
		return errors.New("over quota")
	}
	if p.Err == nil {
		p.commits = append(p.commits, [2]uintptr{offset >> 10, length >> 10})
	}
	return p.Err
}

func TestEnsureBackCommitsOnlyTheLastPagesAndEachOnce(t *testing.T) {
	src := &paged{Growing: &fixture.Growing{Source: fixture.Buffer(100 << 10), Err: errors.New("refused")}}
	a := fixture.Must(arena.New(src, 8))
	require.ErrorIs(t, a.EnsureBack(99<<10), src.Err)
	src.Err = nil
	for _, start := range []arena.Offset{99 << 10, 84 << 10, 84<<10 - 8, 10 << 10, 0, 0} {
		require.NoError(t, a.EnsureBack(start))
	}
	assert.Equal(t, [][2]uintptr{{84, 16}, {68, 16}, {8, 60}, {0, 8}}, src.commits, "in KiB")
	assert.Zero(t, src.Grows)
}

func TestEnsureBackMakesDoWithLessThanAStep(t *testing.T) {
	src := &paged{Growing: &fixture.Growing{Source: fixture.Buffer(100 << 10)}, most: 4096}
	a := fixture.Must(arena.New(src, 8))
	require.NoError(t, a.EnsureBack(99<<10))
	assert.Equal(t, [][2]uintptr{{96, 4}}, src.commits, "in KiB")
}

func TestEnsureBackGrowsAnyOtherSourceWhole(t *testing.T) {
	a := fixture.Must(arena.New(&fixture.Growing{Source: skewed(3, 100<<10)}, 8))
	require.NoError(t, a.EnsureBack(99<<10))
	assert.Equal(t, a.Cap(), a.Len())
}
