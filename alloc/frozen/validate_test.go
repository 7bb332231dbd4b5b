package frozen

import (
	"encoding/binary"
	"math"
	"os"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
)

// forgery is a file that a test changes.
type forgery struct {
	header
	bytes []byte
}

func forge(file []byte) *forgery {
	f := &forgery{bytes: slices.Clone(file)}
	_, _ = binary.Decode(file, binary.LittleEndian, &f.header)
	return f
}

// mended returns the file with f's header, and with checksums that are right.
func (f *forgery) mended() []byte {
	if f.DataStart >= headerSize && f.DataStart <= uint64(len(f.bytes)) {
		f.BodySum = checksum(0, f.bytes[f.DataStart:])
		copy(f.bytes, f.encode(f.bytes[headerSize:f.DataStart]))
	} else if f.DataStart != 0 {
		copy(f.bytes, f.encode(nil))
	}
	return f.bytes
}

// set changes a word of the root.
func (f *forgery) set(word int, value uint64) {
	copy(f.bytes[f.Root+uint64(word)*uint64(wordSize):], bytesOf([]uintptr{uintptr(value)}))
}

// flipMark changes the bitmap's bit for a word of the root.
func (f *forgery) flipMark(word int) {
	i := (f.Root-f.DataStart)/uint64(wordSize) + uint64(word)
	f.bytes[f.DataEnd+i/8] ^= 1 << (i % 8)
}

func written(t testing.TB, file []byte) (path string) {
	path = tempPath(t)
	require.NoError(t, os.WriteFile(path, file, 0o600))
	return path
}

func TestValidationRefusesEachKindOfForgery(t *testing.T) {
	type record struct {
		Self    alloc.Ptr[record]
		Numbers alloc.Slice[uint32]
		Name    alloc.String
		Flag    bool
		Other   alloc.Ptr[alloc.Ptr[uint32]]
		Plain   uintptr
	}
	const self, numbers, length, capacity, name, nameLength, flag, other, plain = 0, 1, 2, 3, 4, 5, 6, 7, 8
	heap := newHeap(t, 4096)
	r := must(alloc.New[record](heap))
	r.Self = alloc.PtrTo(r)
	r.Numbers = alloc.SliceOf(must(alloc.MakeSlice[uint32](heap, 4, 4)))
	r.Name = must(alloc.CloneString(heap, "name"))
	r.Plain = 64
	good := must(os.ReadFile(saved(t, r)))

	resize := func(f *forgery, n uint64) { f.set(length, n); f.set(capacity, n) }
	for name, c := range map[string]struct {
		change func(f *forgery)
		want   string
	}{
		"into the header":      {func(f *forgery) { f.set(self, f.Base+8) }, ".Self leaves"},
		"below the file":       {func(f *forgery) { f.set(self, f.Base-4096) }, ".Self leaves"},
		"partly past the data": {func(f *forgery) { f.set(self, f.Base+f.DataEnd-8) }, ".Self leaves"},
		"misaligned":           {func(f *forgery) { f.set(numbers, f.Base+f.DataStart+1) }, ".Numbers is no valid"},
		"too long":             {func(f *forgery) { resize(f, 1000) }, ".Numbers leaves"},
		"overflowing":          {func(f *forgery) { resize(f, math.MaxInt/2+2) }, ".Numbers is no valid"},
		"negative":             {func(f *forgery) { f.set(nameLength, math.MaxUint64) }, ".Name is no valid"},
		"spare capacity":       {func(f *forgery) { f.set(capacity, 1000) }, ".Numbers has spare capacity"},
		"nil with a length":    {func(f *forgery) { f.set(name, 0); f.flipMark(name) }, ".Name is no valid"},
		"a bool of 2":          {func(f *forgery) { f.bytes[f.Root+uint64(flag*wordSize)] = 2 }, "neither true nor false"},
		"a relocated bool":     {func(f *forgery) { f.flipMark(flag) }, "neither true nor false"},
		"an unmarked address":  {func(f *forgery) { f.flipMark(self) }, ".Self"},
		"a relocated length":   {func(f *forgery) { f.flipMark(nameLength) }, ".Name"},
		"a number read as a Ptr": {func(f *forgery) {
			f.set(other, f.Base+f.Root+uint64(plain*wordSize))
			f.flipMark(other)
		}, ".Other leaves"},
	} {
		t.Run(name, func(t *testing.T) {
			f := forge(good)
			c.change(f)
			path := written(t, f.mended())
			for range 2 { // at its base, and then beside itself
				_, err := Open[record](path, WithValidation())
				require.ErrorIs(t, err, ErrDamaged)
				require.ErrorContains(t, err, c.want)
				opened[record](t, path) // the checksum alone accepts it
			}
		})
	}
}

// counter is a visitor that counts its work.
type counter struct{ steps uintptr }

func (c *counter) values(_ *shape, _ addr, n uintptr) error { c.steps += n; return nil }
func (c *counter) reference(reference) error                { c.steps++; return nil }

// byteCounter is a visitor that counts the bytes that it is shown.
type byteCounter struct {
	counter
	bytes uintptr
}

func (c *byteCounter) values(s *shape, _ addr, n uintptr) error { c.bytes += n * s.size; return nil }

func TestRowsOfNumbersThatOverlapOutOfStepAreVisitedOnce(t *testing.T) {
	type sector [4096]byte
	const n, size = 256, 257 * len(sector{})
	text := must(alloc.MakeSlice[byte](newHeap(t, size+64), size, size))
	var rows [64]alloc.Slice[sector]
	for i := range rows {
		rows[i] = alloc.SliceOf(pointerTo[[n]sector](addrOf(&text[i]))[:])
	}
	var c byteCounter
	require.NoError(t, walk(must(shapeOf(reflect.TypeOf(rows))), stableAddr(&rows), &c))
	assert.Less(t, int(c.bytes), 2*size)
	assert.Greater(t, int(c.bytes), n*len(sector{}))
	runtime.KeepAlive(&rows)
}

func TestOverlappingSlicesCostOnlyTheirEnds(t *testing.T) {
	const n, step = 200_000, 100
	heap := newHeap(t, 16*n)
	row := must(alloc.MakeSlice[pair](heap, n, n))
	var suffixes [n / step]alloc.Slice[pair]
	for i := range suffixes {
		suffixes[i] = alloc.SliceOf(row[step*i:])
	}
	var c counter
	require.NoError(t, walk(must(shapeOf(reflect.TypeOf(suffixes))), stableAddr(&suffixes), &c))
	ends := 2 * stretchSize / reflect.TypeFor[pair]().Size()
	assert.Less(t, c.steps, n+n/step*(ends+2))
	assert.Greater(t, c.steps, uintptr(n))
	runtime.KeepAlive(&suffixes)
}

// FuzzValidation reads all of each file that validation accepts, both at its base
// and relocated, and then saves and thaws it. Run it with -fuzzminimizetime 1x, or
// the fuzzer spends most of its time on shrinking inputs.
func FuzzValidation(f *testing.F) {
	// The fuzzer seldom hits a valid layout, so the input has none. It is a header
	// and a body, and the sizes in the header are mended unless mend is false.
	layoutText := must(layoutOf(reflect.TypeFor[graph]()).encode())
	for seed := range uint64(6) {
		file := must(os.ReadFile(saved(f, randomGraph(f, seed, 1+int(seed)/2, 2))))
		f.Add(file[:headerSize], file[headerSize+len(layoutText):], seed != 0)
	}
	path := tempPath(f)
	f.Fuzz(func(t *testing.T, head, body []byte, mend bool) {
		if len(body) > 1<<14 {
			t.Skip("the model takes quadratic time")
		}
		forged := forge(slices.Concat(head, layoutText, body))
		if mend {
			forged.FileEnd = uint64(len(forged.bytes))
			wordBits := uint64(8 * wordSize)
			forged.DataEnd = forged.DataStart + uint64(len(body))*wordBits/(wordBits+1)&^7
		}
		require.NoError(t, os.WriteFile(path, forged.mended(), 0o600))
		for range 2 {
			file, err := Open[graph](path, WithValidation())
			if err != nil {
				require.NotContains(t, err.Error(), "it was cut", "Open made a wild read")
				continue
			}
			defer file.Close()
			modelOf(file.Root())

			heap := newHeap(t, 8*len(body)+4096)
			modelOf(must(Thaw(heap, file.Root())))

			w := must(newWriter(reflect.TypeFor[graph](), addrOf(file.Root())))
			again := must(os.Create(path + ".again")) // Save would spend the time on syncing
			require.NoError(t, w.writeTo(again))
			require.NoError(t, again.Close())
			resaved := must(Open[graph](again.Name(), WithValidation()))
			modelOf(resaved.Root())
			require.NoError(t, resaved.Close())
		}
	})
}
