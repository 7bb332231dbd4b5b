package frozen

import (
	"io"
	"os"
	"path/filepath"
	"reflect"
	"runtime/debug"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
)

type link struct {
	Next  alloc.Ptr[link]
	Value int
}

// newList links n values, from the last in memory to the first.
func newList(t testing.TB, n int) *link {
	links := must(alloc.MakeSlice[link](newHeap(t, 16*n+64), n, n))
	for i := 1; i < n; i++ {
		links[i] = link{alloc.PtrTo(&links[i-1]), i}
	}
	return &links[n-1]
}

func (l *link) length() (n int) {
	for ; l != nil; l = l.Next.Get() {
		n++
	}
	return n
}

// dataOf returns the data part of the file that root is saved to.
func dataOf[T any](t *testing.T, root *T) []byte {
	f := forge(must(os.ReadFile(saved(t, root))))
	return f.bytes[f.DataStart:f.DataEnd]
}

func TestALongListNeedsNoDeepStack(t *testing.T) {
	const n = 600_000 // also enough to fill the writer's buffers several times
	list := newList(t, n)
	defer debug.SetMaxStack(debug.SetMaxStack(128 << 10))
	path := saved(t, list)
	assert.Equal(t, n, opened[link](t, path).length())
	relocated := opened[link](t, path, WithValidation())
	assert.Equal(t, n, relocated.length())
	assert.Equal(t, n, must(Thaw(newHeap(t, 16*n+64), relocated)).length())
}

func TestPaddingAndBlankFieldsAreWrittenAsZeros(t *testing.T) {
	type padded struct {
		A uint8
		B [2]uint16
		_ [10]byte
		C uint8
		D [4]byte
	}
	p := &staleSlice[padded](newHeap(t, 64), 1)[0]
	p.A, p.B, p.C, p.D = 1, [2]uint16{0x0202, 0x0303}, 4, [4]byte{5, 5, 5, 5}
	assert.Equal(t, []byte{1, 0, 2, 2, 3, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 4, 5, 5, 5, 5, 0, 0, 0}, dataOf(t, p))
}

func TestSpareCapacityAndWhatIsNotReachedTakeNoRoom(t *testing.T) {
	heap := newHeap(t, 1<<16)
	numbers := staleSlice[uint64](heap, 4000)
	numbers[2000], numbers[2001] = 1, 2
	root := [2]alloc.Slice[uint64]{alloc.SliceOf(numbers[2000:2002]), alloc.SliceOf(numbers[:0])}
	thawed := must(Thaw(heap, &root))
	assert.Len(t, dataOf(t, &root), 6*int(wordSize)+16)

	for _, got := range []*[2]alloc.Slice[uint64]{thawed, opened[[2]alloc.Slice[uint64]](t, saved(t, &root))} {
		assert.Equal(t, []uint64{1, 2}, got[0].Get())
		assert.Equal(t, 2, cap(got[0].Get()))
		assert.Nil(t, got[1].Get())
	}
}

func TestAnAtomicNumberStaysAlignedTo8(t *testing.T) {
	type refs struct {
		Odd   alloc.Ptr[uint32]
		Count alloc.Ptr[atomic.Int64]
	}
	heap := newHeap(t, 256)
	root := refs{alloc.PtrTo(must(alloc.New[uint32](heap))), alloc.PtrTo(must(alloc.New[atomic.Int64](heap)))}
	root.Count.Get().Store(7)
	got := opened[refs](t, saved(t, &root), WithValidation()).Count.Get()
	assert.Zero(t, addrOf(got)%8)
}

func TestRootsOfNoSizeAndOfNoReferences(t *testing.T) {
	assert.NotNil(t, opened[struct{}](t, saved(t, new(struct{})), WithValidation()))
	assert.NotNil(t, must(Thaw(newHeap(t, 0), new(struct{}))))
	assert.Equal(t, uint8(7), *opened[uint8](t, saved(t, new(uint8(7))), WithValidation()))
}

func TestGoPointersAreRefusedAtAnyDepth(t *testing.T) {
	type inner struct{ Names [2]string }
	type outer struct{ In alloc.Slice[inner] }
	path := tempPath(t)
	_, openErr := Open[outer](path)
	_, thawErr := Thaw(newHeap(t, 64), new(outer))
	for _, err := range []error{Save(path, new(outer)), openErr, thawErr} {
		assert.ErrorIs(t, err, alloc.ErrGoPointers)
		assert.ErrorContains(t, err, "outer.In.Names[0] has type string")
	}
	assert.ErrorIs(t, Save(path, new(struct{ _ *int })), alloc.ErrGoPointers)
	assert.NoFileExists(t, path)
}

func TestAFailedSaveLeavesTheOldFile(t *testing.T) {
	path := saved(t, &link{Value: 1})
	assert.ErrorContains(t, Save[link](path, nil), "the root is nil")

	var broken alloc.Slice[int]
	*stableAddr(&broken).plus(lenOffset).word() = 3
	assert.ErrorContains(t, Save(path, &broken), "is no valid reference: address 0x0, length 3, capacity 0")
	_, err := Thaw(newHeap(t, 64), &broken)
	assert.ErrorContains(t, err, "is no valid reference")

	assert.ErrorIs(t, Save(filepath.Join(path+".missing", "file"), &link{}), os.ErrNotExist)
	assert.Equal(t, 1, opened[link](t, path).Value)
	assert.Len(t, must(os.ReadDir(filepath.Dir(path))), 1)
}

// fullDisk refuses the write after the number of writes that it holds.
type fullDisk int

func (d *fullDisk) WriteAt(b []byte, _ int64) (int, error) {
	if *d--; *d == -1 {
		return 0, io.ErrShortWrite
	}
	return len(b), nil
}

func TestEveryFailedWriteIsReported(t *testing.T) {
	w := must(newWriter(reflect.TypeFor[link](), addrOf(newList(t, 300_000))))
	var all fullDisk = -1
	require.NoError(t, w.writeTo(&all))
	writes := -1 - all
	for _, room := range []fullDisk{0, writes - 4, writes - 3, writes - 2, writes - 1} {
		assert.ErrorIs(t, w.writeTo(&room), io.ErrShortWrite)
	}
}

func TestAReferenceThatChangesDuringSaveIsAnError(t *testing.T) {
	list, other := newList(t, 3), newList(t, 1)
	w := must(newWriter(reflect.TypeFor[link](), addrOf(list)))
	list.Next = alloc.PtrTo(other)
	assert.ErrorIs(t, w.writeTo(new(fullDisk(-1))), errChanged)
}
