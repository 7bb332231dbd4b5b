package stack_test

import (
	"errors"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bump/stack"
	"github.com/heapwright/heapwright/internal/fixture"
)

const (
	wordSize = int(unsafe.Sizeof(uintptr(0)))
	header   = 2 * wordSize
)

var word = fixture.Size(8)

// onEachEnd runs test on a front and on a back stack.
func onEachEnd(t *testing.T, test func(*testing.T, *stack.Stack), opts ...stack.Option) {
	front, back, err := stack.NewDouble(fixture.Buffer(4096), opts...)
	require.NoError(t, err)
	t.Run("front", func(t *testing.T) { test(t, front) })
	t.Run("back", func(t *testing.T) { test(t, back) })
}

// top returns where the next byte would go.
func top(s *stack.Stack) unsafe.Pointer {
	defer s.Release(s.Mark())
	return fixture.Must(s.Alloc(alloc.Layout{Size: 1, Align: 1}))
}

func TestNewRefusesNil(t *testing.T) {
	_, err := stack.New(nil)
	assert.EqualError(t, err, "stack: the source is nil")
	_, err = stack.New(fixture.Buffer(8), nil)
	assert.EqualError(t, err, "stack: an option is nil")
}

func TestEachPopRestoresTheExactEarlierTop(t *testing.T) {
	onEachEnd(t, func(t *testing.T, s *stack.Stack) {
		one, aligned := alloc.Layout{Size: 1, Align: 1}, alloc.Layout{Size: 8, Align: 64}
		empty, p := top(s), fixture.Must(s.Alloc(one))
		middle, q := top(s), fixture.Must(s.Alloc(aligned))
		s.Free(q, aligned)
		assert.Equal(t, middle, top(s))
		s.Free(p, one)
		assert.Equal(t, empty, top(s))
	})
}

func TestABlockCostsAHeaderAndWholeWords(t *testing.T) {
	s := fixture.Must(stack.New(fixture.Buffer(4096)))
	fixture.Blocks(s, alloc.Layout{Size: 1, Align: 1}, 3)
	size := uintptr(3 * (header + wordSize))
	assert.Equal(t, alloc.Stats{Blocks: 3, InUse: size, Footprint: size}, s.Stats())
}

func TestABlockFreedOutOfOrderIsReclaimedAtTheTop(t *testing.T) {
	onEachEnd(t, func(t *testing.T, s *stack.Stack) {
		b := fixture.Blocks(s, word, 4)
		full := top(s)
		fixture.Free(s, word, b[1], b[2])
		assert.Equal(t, full, top(s))
		s.Free(b[3], word)
		assert.Equal(t, b[1], fixture.Must(s.Alloc(word)))
	})
}

func TestStrictOrderPanicsAndChangesNothing(t *testing.T) {
	onEachEnd(t, func(t *testing.T, s *stack.Stack) {
		b := fixture.Blocks(s, word, 2)
		before := s.Stats()
		assert.Contains(t, fixture.Panic(func() { s.Free(b[0], word) }), "is freed out of order")
		assert.Contains(t, fixture.Panic(func() { s.Realloc(b[0], word, 100) }), "out of order")
		assert.Equal(t, before, s.Stats())
		fixture.Free(s, word, b[1], b[0])
		assert.Zero(t, s.Stats().Blocks)
	}, stack.WithStrictOrder())
}

func TestTheTopBlockResizesInPlace(t *testing.T) {
	s := fixture.Must(stack.New(fixture.Buffer(4096)))
	p := fixture.Must(s.Alloc(word))
	small := top(s)
	assert.Equal(t, p, fixture.Must(s.Realloc(p, word, uintptr(4096-header))))
	assert.Equal(t, p, fixture.Must(s.Realloc(p, fixture.Size(uintptr(4096-header)), 8)))
	assert.Equal(t, small, top(s))
}

func TestEitherStackCanTakeWhatTheOtherGaveUp(t *testing.T) {
	front, back, err := stack.NewDouble(fixture.Buffer(4096))
	require.NoError(t, err)
	all := fixture.Size(uintptr(4096 - header))
	for _, turn := range []pair{{front, back}, {back, front}, {front, back}} {
		p := fixture.Must(turn.front.Alloc(all))
		_, err := turn.back.Alloc(word)
		assert.ErrorIs(t, err, alloc.ErrOutOfMemory)
		assert.EqualValues(t, 4096, turn.Stats().Footprint)
		assert.Contains(t, fixture.Panic(func() { turn.back.Free(p, all) }), "does not belong")
		turn.front.Free(p, all)
	}
}

func TestTheBackStackReportsItsSourcesError(t *testing.T) {
	src := &fixture.Growing{Source: fixture.Buffer(1 << 20), Err: errors.New("refused")}
	back := fixture.Must(backAlone(src))
	_, err := back.Alloc(word)
	require.ErrorIs(t, err, src.Err)
	src.Err = nil
	assert.Equal(t, 1<<20-8, fixture.Offset(src, fixture.Must(back.Alloc(word))))
}

func TestMisusePanics(t *testing.T) {
	onEachEnd(t, func(t *testing.T, s *stack.Stack) {
		l := fixture.Size(64)
		b := fixture.Blocks(s, l, 4)
		fixture.Free(s, l, b[1], b[3])
		assert.Contains(t, fixture.Panic(func() { s.Free(b[1], l) }), "is already free")
		assert.Contains(t, fixture.Panic(func() { s.Free(b[3], l) }), "is already free")
		assert.Contains(t, fixture.Panic(func() { s.Free(unsafe.Add(b[2], 32), l) }), "has no header")
		assert.NoError(t, s.Check())
	})
}

func TestCheckSeesDamage(t *testing.T) {
	onEachEnd(t, func(t *testing.T, s *stack.Stack) {
		b := fixture.Blocks(s, word, 3)
		fixture.Scribble(unsafe.Add(b[1], -header), 1)
		assert.ErrorContains(t, s.Check(), "is corrupt")

		s.Reset()
		b = fixture.Blocks(s, word, 3)
		*(*uintptr)(unsafe.Add(b[1], -wordSize)) |= 1
		assert.ErrorContains(t, s.Check(), "2 live and 1 freed")

		s.Reset()
		s.Free(fixture.Must(s.Alloc(fixture.Size(64))), word)
		assert.ErrorContains(t, s.Check(), "0 blocks of 56 bytes")
		s.Reset()
	})
}
