package alloc_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/alloc/checked"
	"github.com/heapwright/heapwright/linkedlist"
)

func newHeap(size int) *linkedlist.Heap {
	heap, err := linkedlist.New(alloc.Buffer(slices.Repeat([]byte{0xFF}, size)))
	if err != nil {
		panic(err)
	}
	return heap
}

// strict returns an allocator that hands out dirty blocks, always moves one that
// is resized, poisons freed ones, checks layouts, and fails the test on a leak.
func strict(t *testing.T) alloc.Allocator { return checked.ForTest(t, newHeap(2<<20)) }

func assertNewZeroes[T any](t *testing.T) {
	t.Helper()
	a := strict(t)
	p, err := alloc.New[T](a)
	require.NoError(t, err)
	require.NotNil(t, p)
	assert.Zero(t, *p)
	assert.Zero(t, uintptr(unsafe.Pointer(p))%unsafe.Alignof(*p))
	alloc.Delete(a, p)
	alloc.Delete[T](a, nil)
}

func TestNewZeroesValuesOfEverySize(t *testing.T) {
	assertNewZeroes[struct{}](t)
	assertNewZeroes[byte](t)
	assertNewZeroes[[3]uint16](t)
	assertNewZeroes[atomic.Int64](t)
	assertNewZeroes[[256]byte](t)
	assertNewZeroes[[257]byte](t)
	assertNewZeroes[[5000]complex128](t)
}

func assertRefused[T any](t *testing.T, message string) {
	t.Helper()
	a := strict(t)
	for range 2 { // The second verdict comes from the cache.
		p, err := alloc.New[T](a)
		assert.Nil(t, p)
		assert.ErrorIs(t, err, alloc.ErrGoPointers)
		assert.ErrorContains(t, err, message)
	}
	_, err := alloc.MakeSlice[T](a, 0, 0)
	assert.ErrorIs(t, err, alloc.ErrGoPointers)
	_, err = alloc.Append(a, make([]T, 0, 1), *new(T))
	assert.ErrorIs(t, err, alloc.ErrGoPointers)
	_, err = alloc.CloneSlice(a, make([]T, 1))
	assert.ErrorIs(t, err, alloc.ErrGoPointers)
}

type holder[T any] struct {
	id    int
	Field T
}

func TestTypesWithGoPointersAreRefusedNamingTheField(t *testing.T) {
	assertRefused[string](t, "alloc: string: type holds Go pointers")
	assertRefused[holder[string]](t, ".Field has type string")
	assertRefused[holder[[]byte]](t, ".Field has type []uint8")
	assertRefused[holder[map[int]int]](t, ".Field has type map[int]int")
	assertRefused[holder[*int]](t, ".Field has type *int")
	assertRefused[holder[chan int]](t, ".Field has type chan int")
	assertRefused[holder[func()]](t, ".Field has type func()")
	assertRefused[holder[error]](t, ".Field has type error")
	assertRefused[holder[unsafe.Pointer]](t, ".Field has type unsafe.Pointer")
	assertRefused[holder[[2]holder[time.Time]]](t, ".Field[0].Field.loc has type *time.Location")
	assertRefused[struct{ holder[atomic.Pointer[int]] }](t, ".holder.Field.v has type unsafe.Pointer")
}

func TestTypesThatOnlyResemblePointersAreAccepted(t *testing.T) {
	a := strict(t)
	p, err := alloc.New[holder[struct {
		_ [0]*int
		_ uintptr
		_ alloc.Ptr[int]
		_ alloc.Slice[int]
		_ alloc.String
	}]](a)
	require.NoError(t, err)
	assert.Zero(t, p.id)
	alloc.Delete(a, p)
}

func TestTypesAreCheckedSafelyFromManyGoroutines(t *testing.T) {
	a := strict(t)
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			p, err := alloc.New[holder[[7]int8]](a)
			assert.NoError(t, err)
			alloc.Delete(a, p)
			_, err = alloc.New[holder[[7]string]](a)
			assert.ErrorIs(t, err, alloc.ErrGoPointers)
		})
	}
	wg.Wait()
}

func TestMakeSliceIsZeroedToItsExactCapacity(t *testing.T) {
	a := strict(t)
	s, err := alloc.MakeSlice[int32](a, 3, 101)
	require.NoError(t, err)
	assert.Len(t, s, 3)
	assert.Equal(t, make([]int32, 101), s[:cap(s)])
	alloc.FreeSlice(a, s[:0])
}

func TestMakeSliceRefusesBadLengths(t *testing.T) {
	a := strict(t)
	for _, c := range []struct {
		length, capacity int
		want             error
	}{
		{-1, 4, alloc.ErrInvalidLayout}, {0, -1, alloc.ErrInvalidLayout}, {-2, -1, alloc.ErrInvalidLayout}, {5, 4, alloc.ErrInvalidLayout},
		{0, math.MaxInt, alloc.ErrOutOfMemory},
		{0, math.MaxInt/4 + 2, alloc.ErrOutOfMemory}, // wraps round to 8 bytes
		{0, math.MaxInt / 8, alloc.ErrOutOfMemory},
	} {
		s, err := alloc.MakeSlice[int64](a, c.length, c.capacity)
		assert.Nil(t, s)
		assert.ErrorIs(t, err, c.want, "length %d, capacity %d", c.length, c.capacity)
	}
}

func TestEmptySlicesTakeNoMemoryAndCanGrow(t *testing.T) {
	a := strict(t)
	made, err := alloc.MakeSlice[int](a, 0, 0)
	require.NoError(t, err)
	for _, empty := range [][]int{made, nil, {}, make([]int, 4)[:0:0]} {
		alloc.FreeSlice(a, empty)
		s, err := alloc.Append(a, empty)
		require.NoError(t, err)
		assert.Zero(t, a.Stats().Blocks)
		s, err = alloc.Append(a, s, 7)
		require.NoError(t, err)
		assert.Equal(t, []int{7}, s)
		alloc.FreeSlice(a, s)
	}
}

func TestSlicesOfZeroSizeValuesTakeNoMemory(t *testing.T) {
	a := strict(t)
	s, err := alloc.MakeSlice[struct{}](a, math.MaxInt-1, math.MaxInt-1)
	require.NoError(t, err)
	s, err = alloc.Append(a, s, struct{}{})
	require.NoError(t, err)
	s, err = alloc.Append(a, s, struct{}{})
	assert.ErrorIs(t, err, alloc.ErrOutOfMemory)
	assert.Equal(t, math.MaxInt, len(s))
	assert.Zero(t, a.Stats().Blocks)
	alloc.FreeSlice(a, s)
}

func TestAppendMatchesTheBuiltInEvenWhenValuesAliasTheSlice(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, a := range []alloc.Allocator{strict(t), newHeap(1 << 20)} {
		for range 100 {
			var got, want []uint16
			for i := range 12 {
				values := []uint16{uint16(i + 1), uint16(r.Uint32())}
				if r.IntN(2) == 0 { // Any part of the block will do, even one past len.
					from := r.IntN(cap(got) + 1)
					values = got[from : from+r.IntN(cap(got)-from+1)]
				}
				keep, before := len(got)-r.IntN(len(got)/4+1), cap(got)
				want = append(want[:keep], values...)

				var err error
				got, err = alloc.Append(a, got[:keep], values...)
				require.NoError(t, err)
				require.True(t, slices.Equal(want, got), "got %v, want %v", got, want)
				if cap(got) != before {
					require.Equal(t, make([]uint16, cap(got)-len(got)), got[len(got):cap(got)])
				}
			}
			alloc.FreeSlice(a, got)
		}
	}
}

func TestAppendGrowsGeometrically(t *testing.T) {
	a := newHeap(2 << 20)
	var s []int64
	growths := 0
	for i := range int64(100_000) {
		grown, err := alloc.Append(a, s, i)
		if err != nil {
			t.Fatal(err)
		}
		if cap(grown) != cap(s) {
			growths++
		}
		s = grown
	}
	assert.Equal(t, 19, growths)
	assert.Equal(t, 110_592, cap(s))
}

func TestAFailedAppendLeavesTheSliceAsItWas(t *testing.T) {
	a := strict(t)
	s, err := alloc.MakeSlice[byte](a, 2, 3)
	require.NoError(t, err)
	copy(s[:3], "abc")
	got, err := alloc.Append(alloctest.FailNth(a, 1), s, 'x', 'y')
	assert.ErrorIs(t, err, alloc.ErrOutOfMemory)
	assert.Same(t, &s[0], &got[0])
	assert.Equal(t, "ab", string(got))
	assert.Equal(t, "abc", string(got[:cap(got)]))
	alloc.FreeSlice(a, got)
}

func TestEveryFailedAllocationIsReportedAndLeaksNothing(t *testing.T) {
	alloctest.FailEach(t, strict(t), func(a alloc.Allocator) error {
		small, err := alloc.New[int](a)
		if err != nil {
			return err
		}
		defer alloc.Delete(a, small)
		large, err := alloc.New[[1000]int](a)
		if err != nil {
			return err
		}
		defer alloc.Delete(a, large)
		name, err := alloc.CloneString(a, "name")
		if err != nil {
			return err
		}
		defer alloc.FreeString(a, name)
		s, err := alloc.MakeSlice[int](a, 1, 1)
		for i := 0; i < 20 && err == nil; i++ {
			s, err = alloc.Append(a, s, i)
		}
		alloc.FreeSlice(a, s)
		return err
	})
}

func TestTypedCallsAllocateNothingOnTheGoHeap(t *testing.T) {
	a := newHeap(4096)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		p, _ := alloc.New[[4]int64](a)
		s, _ := alloc.MakeSlice[int](a, 1, 1)
		s, _ = alloc.Append(a, s, 1, 2, 3)
		name, _ := alloc.CloneString(a, "name")
		alloc.FreeString(a, name)
		alloc.FreeSlice(a, s)
		alloc.Delete(a, p)
	}))
}
