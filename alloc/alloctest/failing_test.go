package alloctest

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
)

func smallHeap() alloc.Allocator { return newReference(alloc.Buffer(make([]byte, 1024))) }

func TestFailNthFailsOneAllocationAndCountsNoEmptyOnes(t *testing.T) {
	f, l := FailNth(smallHeap(), 2), layout{Size: 8}
	_, err := f.Alloc(layout{})
	require.NoError(t, err)
	p, err := f.Alloc(l)
	require.NoError(t, err)
	assert.False(t, f.Failed())

	_, err = f.Realloc(p, l, 16)
	assert.ErrorIs(t, err, alloc.ErrOutOfMemory)
	assert.True(t, f.Failed())
	assert.Equal(t, alloc.Stats{Blocks: 1, InUse: 8, Footprint: 1024}, f.Stats())

	_, err = f.Realloc(p, l, 16)
	assert.NoError(t, err)
}

func TestFailNthOfZeroKeepsTheContract(t *testing.T) {
	Run(t, func(src alloc.Source) (alloc.Allocator, error) { return FailNth(newReference(src), 0), nil })
}

// recorder keeps a test's errors to itself.
type recorder struct {
	testing.TB
	errors []string
}

func (r *recorder) Errorf(format string, args ...any) {
	r.errors = append(r.errors, fmt.Sprintf(format, args...))
}

func TestFailEachFindsALeakOnAnErrorPath(t *testing.T) {
	r, runs := &recorder{TB: t}, 0
	FailEach(r, smallHeap(), func(a alloc.Allocator) error {
		runs++
		first, err := alloc.New[int](a)
		if err != nil {
			return err
		}
		second, err := alloc.New[int](a)
		if err != nil {
			return err
		}
		alloc.Delete(a, first)
		alloc.Delete(a, second)
		return nil
	})
	assert.Equal(t, 3, runs)
	assert.Equal(t, []string{"alloctest: with allocation 2 failing: live blocks went from 0 to 1"}, r.errors)
}

func TestFailEachRejectsOtherErrors(t *testing.T) {
	r := &recorder{TB: t}
	FailEach(r, smallHeap(), func(a alloc.Allocator) error {
		p, err := alloc.New[int](a)
		if err != nil {
			return errors.New("cause lost")
		}
		alloc.Delete(a, p)
		return alloc.ErrOutOfMemory
	})
	assert.Equal(t, []string{
		"alloctest: with allocation 1 failing: unexpected error: cause lost",
		"alloctest: with no allocation failing: unexpected error: out of memory",
	}, r.errors)
}
