package alloc_test

import (
	"encoding/json"
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/linkedlist"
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

func TestAppendGrowsASliceWhereItIsStored(t *testing.T) {
	a := strict(t)
	s, err := alloc.New[alloc.Slice[int]](a)
	require.NoError(t, err)
	require.NoError(t, s.Append(a))
	assert.Zero(t, *s)

	require.NoError(t, s.Append(a, 1, 2))
	require.NoError(t, s.Append(a, s.Get()...))
	assert.Equal(t, []int{1, 2, 1, 2}, s.Get())

	before := *s
	assert.ErrorIs(t, s.Append(alloctest.FailNth(a, 1), 3), alloc.ErrOutOfMemory)
	assert.Equal(t, before, *s)
	assert.Equal(t, []int{1, 2, 1, 2}, s.Get())

	assert.ErrorIs(t, new(alloc.Slice[string]).Append(a, "text"), alloc.ErrGoPointers)
	alloc.FreeSlice(a, s.Get())
	alloc.Delete(a, s)
}

func TestStringFromBytesIsACopy(t *testing.T) {
	a, text := strict(t), []byte("bytes and more")[:5]
	s, err := alloc.StringFromBytes(a, text)
	require.NoError(t, err)
	failed, err := alloc.StringFromBytes(alloctest.FailNth(a, 1), text)
	assert.ErrorIs(t, err, alloc.ErrOutOfMemory)
	assert.Zero(t, failed)
	clear(text)
	assert.Equal(t, "bytes", s.View())
	alloc.FreeString(a, s)
}

func TestStringFromBytesAndAppendLeaveTheGoHeapAlone(t *testing.T) {
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 4096)))
	require.NoError(t, err)
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		var text [100]byte // neither variable may escape
		var texts alloc.Slice[alloc.String]
		s, err := alloc.StringFromBytes(heap, text[:])
		if err != nil || texts.Append(heap, s) != nil {
			t.Fatal("out of memory")
		}
		alloc.FreeString(heap, s)
		alloc.FreeSlice(heap, texts.Get())
	}))
}

func TestJSONHasTheTextOfAStringAndFollowsNoOtherReference(t *testing.T) {
	type record struct {
		Name, Empty alloc.String
		Self        alloc.Ptr[record]
		Numbers     alloc.Slice[int]
	}
	a := strict(t)
	r, err := alloc.New[record](a)
	require.NoError(t, err)
	r.Name, err = alloc.CloneString(a, `a "héap"`)
	require.NoError(t, err)
	r.Self = alloc.PtrTo(r)
	require.NoError(t, r.Numbers.Append(a, 1))

	text, err := json.Marshal(*r)
	require.NoError(t, err)
	assert.Equal(t, `{"Name":"a \"héap\"","Empty":"","Self":{},"Numbers":{}}`, string(text))
	assert.ErrorContains(t, json.Unmarshal(text, new(record)), "Name of type alloc.String")

	copied, err := r.Name.MarshalText()
	require.NoError(t, err)
	alloc.FreeString(a, r.Name)
	assert.Equal(t, `a "héap"`, string(copied))
	alloc.FreeSlice(a, r.Numbers.Get())
	alloc.Delete(a, r)
}
