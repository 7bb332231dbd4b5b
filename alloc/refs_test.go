package alloc_test

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
)

func TestZeroReferencesAreNilAndEmpty(t *testing.T) {
	assert.True(t, alloc.Ptr[int]{}.IsNil())
	assert.Nil(t, alloc.Ptr[int]{}.Get())
	assert.True(t, alloc.PtrTo[int](nil).IsNil())
	assert.Nil(t, alloc.Slice[int]{}.Get())
	assert.Nil(t, alloc.SliceOf([]int{}).Get())

	a := strict(t)
	s, err := alloc.CloneString(a, "")
	require.NoError(t, err)
	assert.Zero(t, s)
	assert.Empty(t, s.View())
	alloc.FreeString(a, s)
}

func TestReferencesGiveBackWhatTheyWereMadeFrom(t *testing.T) {
	a := strict(t)
	s, err := alloc.MakeSlice[int](a, 2, 5)
	require.NoError(t, err)
	assert.Same(t, &s[1], alloc.PtrTo(&s[1]).Get())
	assert.False(t, alloc.PtrTo(&s[1]).IsNil())

	ref := alloc.SliceOf(s)
	assert.Same(t, &s[0], &ref.Get()[0])
	assert.Equal(t, []int{2, 2, 5}, []int{ref.Len(), len(ref.Get()), cap(ref.Get())})
	alloc.FreeSlice(a, ref.Get())
}

func TestCloneSliceIsAnExactCopyOfItsOwn(t *testing.T) {
	a, original := strict(t), []byte("bytes and more")[:5]
	s, err := alloc.CloneSlice(a, original)
	require.NoError(t, err)
	clear(original)
	assert.Equal(t, "bytes", string(s[:cap(s)]))
	alloc.FreeSlice(a, s)
}

func TestStringOutlivesTheBlockThatViewSees(t *testing.T) {
	a := strict(t)
	s, err := alloc.CloneString(a, "héap")
	require.NoError(t, err)
	assert.Equal(t, 5, s.Len())
	view, copied := s.View(), s.String()
	assert.Equal(t, "héap", view)
	alloc.FreeString(a, s)
	assert.Equal(t, "héap", copied)
	assert.Equal(t, "\xDD\xDD\xDD\xDD\xDD", view, "the checker's poison")
}

func TestAPtrDoesNotConvertToAPtrOfAnotherType(t *testing.T) {
	from, to := reflect.TypeFor[alloc.Ptr[byte]](), reflect.TypeFor[alloc.Ptr[int64]]()
	assert.False(t, from.ConvertibleTo(to))
	assert.Equal(t, reflect.TypeFor[uintptr]().Size(), from.Size())
}
