package frozen

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bump"
	"github.com/heapwright/heapwright/linkedlist"
)

// These types have every kind of slot, padding, nested arrays, and cycles through
// each other. The files in testdata hold them, so they must not change.
type (
	vertex struct {
		Flag   bool
		Next   alloc.Ptr[vertex]
		Small  int16
		Name   alloc.String
		Edges  alloc.Slice[edge]
		Pairs  [2]pair
		Pair   alloc.Ptr[pair]
		Count  alloc.Ptr[int32]
		Bytes  alloc.Slice[byte]
		Field  alloc.Ptr[alloc.Slice[edge]]
		Rows   alloc.Slice[pair]
		None   alloc.Ptr[struct{}]
		Nones  alloc.Slice[struct{}]
		Ends   [2]edge
		Weight float64
	}
	edge struct {
		To    alloc.Ptr[vertex]
		Label [3]byte
	}
	pair struct {
		On    bool
		Count int32
		Tag   uint8
	}
	graph = alloc.Slice[alloc.Ptr[vertex]]
)

// stale fills all memory that is not data. No data in a test has two in a row.
const stale = 0xDD

func staleMemory(size int) alloc.Source { return alloc.Buffer(bytes.Repeat([]byte{stale}, size)) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// newHeap returns a heap that lives until the test ends, and must be intact then.
func newHeap(t testing.TB, size int) *linkedlist.Heap {
	heap := must(linkedlist.New(staleMemory(size)))
	t.Cleanup(func() { assert.NoError(t, heap.Check()) })
	return heap
}

// staleSlice allocates values that are not zeroed, so that their padding is stale.
func staleSlice[T any](a alloc.Allocator, n int) []T {
	s := must(alloc.MakeSlice[T](a, n, n))
	if n > 0 {
		for i := range uintptr(n) * reflect.TypeFor[T]().Size() {
			*pointerTo[byte](addrOf(&s[0]).plus(i)) = stale
		}
	}
	return s
}

// builder makes a random graph in two allocators.
type builder struct {
	*rand.Rand
	heaps    [2]alloc.Allocator
	vertices []*vertex
	edges    []edge
	pairs    []pair
	text     []byte
}

// randomGraph has the given number of vertices, whose slices are cut from rows
// of the given length.
func randomGraph(t testing.TB, seed uint64, vertices, row int) *graph {
	size := 4096 + 1024*vertices + 64*row
	b := builder{
		Rand:  rand.New(rand.NewPCG(seed, 21)),
		heaps: [2]alloc.Allocator{newHeap(t, size), must(bump.New(staleMemory(size)))},
	}
	t.Cleanup(func() { runtime.KeepAlive(b.heaps) })
	refs := staleSlice[alloc.Ptr[vertex]](b.heap(), vertices)
	for i := range refs {
		b.vertices = append(b.vertices, &staleSlice[vertex](b.heap(), 1)[0])
		refs[i] = alloc.PtrTo(b.vertices[i])
	}
	b.edges, b.pairs, b.text = staleSlice[edge](b.heap(), row), staleSlice[pair](b.heap(), row), staleSlice[byte](b.heap(), 8*row)
	for i := range row {
		b.fillEdge(&b.edges[i])
		b.fillPair(&b.pairs[i])
	}
	for i := range b.text {
		b.text[i] = b.letter()
	}
	for _, v := range b.vertices {
		b.fillVertex(v)
	}
	return new(alloc.SliceOf(refs[:1+b.IntN(vertices)]))
}

func (b *builder) heap() alloc.Allocator { return b.heaps[b.IntN(2)] }
func (b *builder) vertex() *vertex       { return b.vertices[b.IntN(len(b.vertices))] }
func (b *builder) letter() byte          { return byte('a' + b.IntN(26)) }

// oneOf refers to one of the targets, or to nothing.
func oneOf[T any](b *builder, targets ...*T) alloc.Ptr[T] {
	return alloc.PtrTo(append(targets, nil)[b.IntN(len(targets)+1)])
}

// partOf returns a part of one of the rows, which may be empty or have spare capacity.
func partOf[T any](b *builder, rows ...[]T) alloc.Slice[T] {
	row := rows[b.IntN(len(rows))]
	row = row[b.IntN(len(row)+1):]
	n := b.IntN(len(row) + 1)
	return alloc.SliceOf(row[:n:min(len(row), n+b.IntN(3))])
}

func (b *builder) fillEdge(e *edge) {
	e.To = oneOf(b, b.vertex())
	e.Label = [3]byte{b.letter(), b.letter(), b.letter()}
}

func (b *builder) fillPair(p *pair) {
	p.On = b.IntN(2) == 0
	p.Count = b.Int32N(100)
	p.Tag = b.letter()
}

func (b *builder) fillVertex(v *vertex) {
	v.Flag = b.IntN(2) == 0
	v.Next = oneOf(b, b.vertex(), v)
	v.Small = int16(b.IntN(100))
	v.Name = must(alloc.CloneString(b.heap(), string(b.text[:b.IntN(min(20, len(b.text)))])))
	v.Edges = partOf(b, b.edges, b.vertex().Ends[:])
	v.Pair = oneOf(b, &b.vertex().Pairs[1], &b.pairs[b.IntN(len(b.pairs))])
	v.Count = oneOf(b, &b.vertex().Pairs[0].Count, &b.pairs[b.IntN(len(b.pairs))].Count)
	v.Bytes = partOf(b, b.text, b.vertex().Ends[0].Label[:])
	v.Field = oneOf(b, &b.vertex().Edges)
	v.Rows = partOf(b, b.pairs, b.vertex().Pairs[:])
	v.None = oneOf(b, new(struct{}))
	v.Nones = partOf(b, make([]struct{}, 5))
	v.Weight = float64(b.IntN(100))
	for i := range 2 {
		b.fillPair(&v.Pairs[i])
		b.fillEdge(&v.Ends[i])
	}
}

// model is what a program can tell about some data: each value that it meets in
// a fixed order, and which of those are one and the same. It reads through
// package alloc's methods, and shares no code with the walk.
type model struct {
	facts  []uint64
	places map[place]uint64 // numbered as they are met
	queue  []reflect.Value
}

type place struct {
	address uintptr
	of      reflect.Type
}

func modelOf[T any](root *T) []uint64 {
	m := model{places: map[place]uint64{}}
	m.meet(reflect.ValueOf(root).Elem())
	for i := 0; i < len(m.queue); i++ {
		m.read(m.queue[i])
	}
	return m.facts
}

func (m *model) meet(v reflect.Value) {
	if v.Type().Size() == 0 {
		return
	}
	p := place{v.UnsafeAddr(), v.Type()}
	if p.address%uintptr(p.of.Align()) != 0 {
		panic("a value is misaligned")
	}
	if m.places[p] == 0 {
		m.queue = append(m.queue, v)
		m.places[p] = uint64(len(m.queue))
	}
	m.facts = append(m.facts, m.places[p])
}

func (m *model) read(v reflect.Value) {
	switch t := v.Type(); {
	case t == reflect.TypeFor[alloc.String]():
		text := v.Interface().(alloc.String).View()
		m.facts = append(m.facts, uint64(len(text)))
		for _, c := range []byte(text) {
			m.facts = append(m.facts, uint64(c))
		}
	case t.PkgPath() == allocPath:
		m.read(v.MethodByName("Get").Call(nil)[0])
	case t.Kind() == reflect.Pointer && v.IsNil():
		m.facts = append(m.facts, 0)
	case t.Kind() == reflect.Pointer:
		m.facts = append(m.facts, 1)
		m.meet(v.Elem())
	case t.Kind() == reflect.Slice || t.Kind() == reflect.Array:
		m.facts = append(m.facts, uint64(v.Len()))
		for i := 0; i < v.Len() && t.Elem().Size() != 0; i++ {
			m.meet(v.Index(i))
		}
	case t.Kind() == reflect.Struct:
		for i := range v.NumField() {
			m.meet(v.Field(i))
		}
	default:
		for _, b := range addr(v.UnsafeAddr()).bytes(t.Size()) {
			m.facts = append(m.facts, uint64(b))
		}
	}
}

func tempPath(t testing.TB) string { return filepath.Join(t.TempDir(), "data.frozen") }

func saved[T any](t testing.TB, root *T) (path string) {
	path = tempPath(t)
	require.NoError(t, Save(path, root))
	return path
}

func opened[T any](t testing.TB, path string, opts ...Option) *T {
	f, err := Open[T](path, opts...)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, f.Close()) })
	return f.Root()
}

func TestRandomGraphsComeBackAsTheyWere(t *testing.T) {
	for seed := range uint64(40) {
		vertices, row := 1+int(seed), 1+int(seed%7)
		if seed%20 == 9 {
			vertices, row = 12, 1200 // rows of several stretches and pages
		}
		original := randomGraph(t, seed, vertices, row)
		want := modelOf(original)
		check := func(what string, got *graph) {
			require.True(t, reflect.DeepEqual(want, modelOf(got)), "seed %d: %s", seed, what)
		}
		path := saved(t, original)
		check("the original", original)
		check("the file", opened[graph](t, path, WithValidation()))
		second := opened[graph](t, path, WithValidation())
		check("the file, open twice", second)
		check("a file saved from a file", opened[graph](t, saved(t, second), WithValidation()))

		heap := newHeap(t, 1<<18)
		thawed := must(Thaw(heap, second))
		check("the file, thawed", thawed)
		check("a file saved from that", opened[graph](t, saved(t, thawed), WithValidation()))
		check("the original, thawed", must(Thaw(heap, original)))

		// With a base of 0, no address can look stale.
		w := must(newWriter(reflect.TypeFor[graph](), stableAddr(original)))
		w.header.Base = 0
		var data bytes.Buffer
		require.NoError(t, w.writeData(&summingWriter{to: &data}))
		require.False(t, bytes.Contains(data.Bytes(), []byte{stale, stale}), "seed %d: stale bytes", seed)
		require.EqualValues(t, w.header.FileEnd, must(os.Stat(path)).Size())
	}
}
