package ledger_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/heapwright/heapwright/bump/internal/ledger"
)

func TestAMarkFollowsTheBlocksBelowIt(t *testing.T) {
	var l ledger.Ledger
	l.Add(10)
	l.Add(20)
	outer := l.Mark(30)
	l.Resize(10, 20, 25)
	l.MoveMarks(10, 35)
	l.Add(5)
	inner := l.Mark(40)
	l.Add(1)
	l.Free(0, 10)
	assert.NoError(t, l.Check(41))
	assert.Error(t, l.Check(39))

	assert.EqualValues(t, 40, l.Release("demo", inner))
	assert.Equal(t, ledger.Tally{Blocks: 2, InUse: 30}, l.Tally)
	assert.True(t, l.Unmarked(35))
	assert.False(t, l.Unmarked(34))
	assert.EqualValues(t, 35, l.Release("demo", outer))
	assert.Equal(t, ledger.Tally{Blocks: 1, InUse: 25}, l.Tally)
}

func TestResetClosesEveryMark(t *testing.T) {
	var l, other ledger.Ledger
	m := l.Mark(0)
	l.Reset()
	assert.PanicsWithValue(t, "demo: the mark is already released", func() { l.Release("demo", m) })
	assert.PanicsWithValue(t, "demo: the mark does not belong to this heap", func() { other.Release("demo", m) })
}
