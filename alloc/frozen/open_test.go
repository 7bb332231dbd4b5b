package frozen

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
)

var create = flag.Bool("create", false, "write this host's file in testdata, if it is missing")

// sample builds what the files in testdata hold.
func sample(t *testing.T) *graph {
	heap := newHeap(t, 4096)
	a, b := must(alloc.New[vertex](heap)), must(alloc.New[vertex](heap))
	text := must(alloc.CloneSlice(heap, []byte("overlapping")))
	*a = vertex{
		Flag: true, Next: alloc.PtrTo(b), Small: -2, Name: must(alloc.CloneString(heap, "first")), Weight: 0.5,
		Pairs: [2]pair{{true, 10, 'x'}, {false, 20, 'y'}}, Bytes: alloc.SliceOf(text[:7]),
		Ends: [2]edge{{alloc.PtrTo(a), [3]byte{1, 2, 3}}},
	}
	*b = vertex{
		Next: alloc.PtrTo(a), Edges: alloc.SliceOf(a.Ends[:1]), Pair: alloc.PtrTo(&a.Pairs[1]),
		Count: alloc.PtrTo(&a.Pairs[0].Count), Bytes: alloc.SliceOf(text[4:]), Field: alloc.PtrTo(&b.Edges),
		Rows: alloc.SliceOf(a.Pairs[:]), None: alloc.PtrTo(new(struct{})), Nones: alloc.SliceOf(make([]struct{}, 3)),
	}
	return new(alloc.SliceOf(must(alloc.CloneSlice(heap, []alloc.Ptr[vertex]{alloc.PtrTo(a), {}, alloc.PtrTo(b)}))))
}

func TestFilesOfVersion1Open(t *testing.T) {
	if nativeOrder() != littleEndian {
		t.Skip("testdata has no big-endian file")
	}
	name := func(wordSize uintptr) string { return fmt.Sprintf("testdata/v1-%dbit.frozen", 8*wordSize) }
	if _, err := os.Stat(name(wordSize)); err != nil && *create {
		require.NoError(t, Save(name(wordSize), sample(t)))
	}
	for range 2 {
		assert.Equal(t, modelOf(sample(t)), modelOf(opened[graph](t, name(wordSize), WithValidation())))
	}
	_, err := Open[graph](name(12 - wordSize))
	assert.ErrorIs(t, err, ErrLayout)
	assert.ErrorContains(t, err, "the word size is")
}

func TestEveryCutAndEveryChangedByteIsAnError(t *testing.T) {
	good := must(os.ReadFile(saved(t, newList(t, 3))))
	path := tempPath(t)
	open := func(file []byte, opts ...Option) error {
		require.NoError(t, os.WriteFile(path, file, 0o600))
		f, err := Open[link](path, opts...)
		if err == nil {
			err = f.Close()
		}
		return err
	}
	for i := range good {
		require.ErrorIs(t, open(good[:i], WithoutChecksum()), ErrDamaged, "cut at %d", i)
		changed := slices.Clone(good)
		changed[i] ^= 1 << (i % 8)
		require.Error(t, open(changed), "byte %d", i)
	}
	assert.ErrorIs(t, open(append(good, 0)), ErrDamaged)

	good[len(good)-1] ^= 0x80
	assert.NoError(t, open(good, WithoutChecksum()))
}

func TestAForgedHeaderOrLayoutIsRefused(t *testing.T) {
	good := must(os.ReadFile(saved(t, newList(t, 3))))
	layout := func(text string) func(*forgery) {
		return func(f *forgery) {
			copy(f.bytes[headerSize:f.DataStart], fmt.Sprintf("%-*s", int(f.DataStart), text))
		}
	}
	for _, c := range []struct {
		change func(*forgery)
		kind   error
		want   string
	}{
		{func(f *forgery) { f.Version = 2 }, errors.ErrUnsupported, "format version 2"},
		{func(f *forgery) { f.ByteOrder ^= littleEndian ^ bigEndian }, ErrLayout, "the byte order is"},
		{func(f *forgery) { f.Reserved = 1 }, ErrDamaged, "reserved"},
		{func(f *forgery) { f.DataEnd += 1 << 40 }, ErrDamaged, "its data cannot lie"},
		{func(f *forgery) { f.DataStart = 8 }, ErrDamaged, "its data starts"},
		{func(f *forgery) { f.Base++ }, ErrDamaged, "cannot be linked"},
		{func(f *forgery) { f.Root = f.DataEnd }, ErrDamaged, "its root"},
		{func(f *forgery) { f.Root = f.DataStart + 1 }, ErrDamaged, "its root"},
		{layout(`[{`), ErrDamaged, "cannot be read"},
		{layout(`[]`), ErrDamaged, "has no type 0"},
		{layout(`[{"kind":"struct","fields":[{"name":"Next","type":1}]},{"kind":"ptr"}]`), ErrDamaged, "no element"},
	} {
		f := forge(good)
		c.change(f)
		_, err := Open[link](written(t, f.mended()))
		assert.ErrorIs(t, err, c.kind, c.want)
		assert.ErrorContains(t, err, c.want)
	}
}

func TestAVastLayoutIsRefusedUnread(t *testing.T) {
	f := forge(append(must(os.ReadFile(saved(t, &link{}))), make([]byte, 2<<20)...))
	f.DataStart += 2 << 20
	f.DataEnd += 2 << 20
	f.FileEnd += 2 << 20
	_, err := Open[link](written(t, f.mended()))
	assert.ErrorIs(t, err, ErrDamaged)
	assert.ErrorContains(t, err, "its data starts")
}

func TestWhatIsNoFrozenFileIsNamed(t *testing.T) {
	_, err := Open[link](tempPath(t))
	assert.ErrorIs(t, err, os.ErrNotExist)
	_, err = Open[link](t.TempDir())
	assert.ErrorContains(t, err, "not a regular file")
	_, err = Open[link](written(t, []byte("<html>")))
	assert.ErrorContains(t, err, "does not start as a frozen file does")
}

func TestAnOpenFileOutlivesItsReplacement(t *testing.T) {
	path := saved(t, newList(t, 5))
	old := opened[link](t, path)
	require.NoError(t, Save(path, old.Next.Get()))
	assert.Equal(t, 4, opened[link](t, path).length())
	assert.Equal(t, 5, old.length())
}

func TestReadersSeeOnlyWholeFilesWhileOthersSave(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a file that is being renamed cannot be opened there")
	}
	lists := []*link{newList(t, 1000), newList(t, 2000)}
	path := saved(t, lists[0])
	var wg sync.WaitGroup
	for i := range 8 {
		wg.Go(func() {
			for range 10 {
				if i < len(lists) {
					assert.NoError(t, Save(path, lists[i]))
				}
				if f, err := Open[link](path); assert.NoError(t, err) {
					assert.Contains(t, []int{1000, 2000}, f.Root().length())
					assert.NoError(t, f.Close())
				}
			}
		})
	}
	wg.Wait()
}

func TestCloseIsFinal(t *testing.T) {
	f := must(Open[link](saved(t, &link{})))
	assert.NoError(t, f.Close())
	assert.NoError(t, f.Close())
	assert.PanicsWithValue(t, "frozen: Root of a closed file", func() { f.Root() })
}

// reopen saves a zero From, and opens it as a To.
func reopen[From, To any](t *testing.T) error {
	f, err := Open[To](saved(t, new(From)))
	if err != nil {
		assert.ErrorIs(t, err, ErrLayout)
		return err
	}
	return f.Close()
}

func TestNamesOfTypesAreNoPartOfALayout(t *testing.T) {
	type number int
	type chain struct {
		Next  alloc.Ptr[link] // one type in the file is two here
		Value number
	}
	type reference alloc.Ptr[chain]
	assert.NoError(t, reopen[link, chain](t))
	assert.NoError(t, reopen[chain, link](t))
	assert.NoError(t, reopen[alloc.Ptr[link], reference](t))
	assert.NoError(t, reopen[struct{ link }, struct{ chain }](t))
}

// deep puts a T three references and an array below the root.
type deep[T any] struct {
	Before int32
	Rows   alloc.Slice[[2]alloc.Ptr[struct{ In alloc.Ptr[T] }]]
}

func TestAnotherLayoutNamesTheFirstFieldThatDiffers(t *testing.T) {
	type ab = deep[struct{ A, B int32 }]
	for want, err := range map[string]error{
		".B is int32 in the file and uint32 in the program": reopen[ab, deep[struct {
			A int32
			B uint32
			C int8
		}]](t),
		".B is at offset 4 in the file and 8 in the program": reopen[ab, deep[struct{ A, _, B int32 }]](t),
		".B stands where the file has A":                     reopen[ab, deep[struct{ B, A int32 }]](t),
		".C is not in the file":                              reopen[ab, deep[struct{ A, B, C int32 }]](t),
		" lacks B, which the file has":                       reopen[ab, deep[struct{ A int32 }]](t),
		" has size 8 and alignment 4 in the file, and 12":    reopen[ab, deep[struct{ A, B, _ int32 }]](t),
		" has 2 elements in the file and 3":                  reopen[deep[[2]byte], deep[[3]byte]](t),
		" is string in the file and slice in the program":    reopen[deep[alloc.String], deep[alloc.Slice[byte]]](t),
		" is ptr in the file and uintptr in the program":     reopen[deep[alloc.Ptr[int]], deep[uintptr]](t),
		".X stands where the file has an embedded field":     reopen[deep[struct{ link }], deep[struct{ X link }]](t),
	} {
		assert.ErrorContains(t, err, ".Rows[][].In"+want)
	}
}
