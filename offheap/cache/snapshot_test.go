package cache

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func contents(c *Cache) map[string]string {
	all := map[string]string{}
	for key, value := range c.All() {
		all[string(key)] = string(value)
	}
	return all
}

func save(t testing.TB, c *Cache) []byte {
	var file bytes.Buffer
	require.NoError(t, c.Save(&file))
	return file.Bytes()
}

// framed returns a snapshot with right checksums around any records.
func framed(records []byte) []byte {
	var file bytes.Buffer
	w := newFrameWriter(&file)
	w.write(records)
	_ = w.finish()
	return file.Bytes()
}

// TestAFileOfVersion1Loads reads a file that must load for ever. It was saved at
// the start of 2000, which is when a synctest bubble starts.
func TestAFileOfVersion1Loads(t *testing.T) {
	file, err := os.ReadFile("testdata/version1.snapshot")
	require.NoError(t, err)
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, mib)
		require.NoError(t, c.Load(bytes.NewReader(file)))
		want := map[string]string{"": "no key", "no value": "", "read": "twice", "mortal": "for an hour", "long": strings.Repeat("0123456789", 6600)}
		time.Sleep(time.Hour - 1)
		assert.Equal(t, want, contents(c))
		time.Sleep(time.Nanosecond)
		delete(want, "mortal")
		assert.Equal(t, want, contents(c))
	})
}

// This file was saved by the release d9d18b9, likewise at the start of 2000. It
// has counts of reads up to 15.
func TestAFileOfAnEarlierReleaseLoadsWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, mib)
		require.NoError(t, c.LoadFile("testdata/d9d18b9.snapshot"))
		assert.Equal(t, 200, c.Len())
		for i := range 200 {
			want := Item{Value: bytes.Repeat(fmt.Append(nil, i), i%7), TTL: Forever}
			if i%3 == 0 {
				want.TTL = time.Duration(i+1) * time.Minute
			}
			got, _ := c.Peek([]byte{}, fmt.Append(nil, "key ", i))
			assert.Equal(t, want, got)
		}
	})
}

func TestASnapshotRestoresEveryEntryAndReadsNoFurther(t *testing.T) {
	onEachHost(t, func(t *testing.T) {
		from, to := newCache(t, 8*mib), newCache(t, 8*mib)
		fill(t, from, 0, 2000, 100)
		fill(t, from, 2000, 2003, 300*kib)
		require.NoError(t, from.Set(valueOf(0, 100*kib), nil))
		file := bytes.NewBuffer(append(save(t, from), "next"...))
		require.NoError(t, to.Load(iotest.HalfReader(file)))
		assert.True(t, assert.ObjectsAreEqual(contents(from), contents(to)))
		assert.Equal(t, 2004, to.Len())
		assert.Equal(t, "next", file.String())
	})
}

func TestTimeRunsOnBetweenSaveAndLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		from := newCache(t, mib)
		for i, ttl := range []time.Duration{time.Minute, time.Hour, 280 * 365 * 24 * time.Hour} {
			require.NoError(t, from.SetWithTTL(keyOf(i), valueOf(i, 8), ttl))
		}
		file := save(t, from)
		time.Sleep(time.Minute)
		to := newCache(t, mib)
		require.NoError(t, to.Load(bytes.NewReader(file)))
		assert.Equal(t, 2, to.Len())
		time.Sleep(59 * time.Minute)
		assert.Equal(t, 1, present(t, to, 0, 3, 8))
	})
}

func TestLoadKeepsValuesThatAreNewer(t *testing.T) {
	c := newCache(t, mib)
	fill(t, c, 0, 1, 8)
	fill(t, c, 1, 2, 100*kib)
	file := save(t, c)
	fill(t, c, 0, 2, 9)
	require.NoError(t, c.Load(bytes.NewReader(file)))
	assert.Equal(t, 2, present(t, c, 0, 2, 9))
}

func TestASmallerCacheLoadsWhatFitsAndFavoursHotEntries(t *testing.T) {
	from, to := newCache(t, 16*mib), newCache(t, 2*mib)
	fill(t, from, 0, 8000, 1000)
	fill(t, from, 8000, 8001, 2*mib)
	present(t, from, 0, 500, 1000)
	present(t, from, 0, 500, 1000)
	require.NoError(t, to.Load(bytes.NewReader(save(t, from))))
	assert.Greater(t, present(t, to, 0, 500, 1000), 450)
	assert.Greater(t, present(t, to, 0, 8001, 1000), 1200)
}

func TestACutOrDamagedSnapshotGivesAnErrorAndNoWrongEntry(t *testing.T) {
	from, to := newCache(t, 2*mib), newCache(t, 2*mib)
	check := func(file []byte) {
		t.Helper()
		require.ErrorIs(t, to.Load(bytes.NewReader(file)), ErrBadSnapshot)
		for key, value := range to.All() {
			want, ok := from.Get(nil, key)
			require.True(t, ok && bytes.Equal(want, value))
			to.Delete(key)
		}
	}
	damage := func(file []byte, step int) {
		for i := 0; i < len(file); i += step {
			check(file[:i])
			file[i] ^= 1 << (i % 8)
			check(file)
			file[i] ^= 1 << (i % 8)
		}
	}
	fill(t, from, 0, 3, 5)
	damage(save(t, from), 1)

	fill(t, from, 3, 5, 100*kib)
	file := save(t, from)
	damage(file, 9973)
	const start, frame = 12, maxFrame + 2*wordSize
	first, second, rest := file[start:][:frame], file[start+frame:][:frame], file[start+2*frame:]
	check(file[:start+frame])
	check(slices.Concat(file[:start], first, rest))
	check(slices.Concat(file[:start], second, first, rest))
}

func TestLoadNamesWhatIsWrong(t *testing.T) {
	c := newCache(t, mib)
	for want, file := range map[string][]byte{
		"cut short at byte 0":        nil,
		`it starts with "not a sn"`:  []byte("not a snapshot"),
		"has version 2":              binary.LittleEndian.AppendUint32([]byte(snapshotMagic), 2),
		"last record is incomplete":  framed(recordHeader{keySize: 1 << 40}.append(nil)),
		"a number is out of range":   framed(recordHeader{keySize: 1 << 63, valueSize: 1 << 63}.append(nil)),
		"overflows a 64-bit integer": framed(bytes.Repeat([]byte{0xff}, 20)),
	} {
		err := c.Load(bytes.NewReader(file))
		assert.ErrorIs(t, err, ErrBadSnapshot)
		assert.ErrorContains(t, err, want)
	}
	err := c.Load(iotest.ErrReader(os.ErrPermission))
	assert.ErrorIs(t, err, os.ErrPermission)
	assert.NotErrorIs(t, err, ErrBadSnapshot)
}

// hooked calls a function before each read or write, with the bytes so far.
type hooked struct {
	io.ReadWriter
	bytes int
	hook  func(bytes int) error
}

func (h *hooked) do(p []byte, f func([]byte) (int, error)) (int, error) {
	if err := h.hook(h.bytes); err != nil {
		return 0, err
	}
	h.bytes += len(p)
	return f(p)
}

func (h *hooked) Read(p []byte) (int, error)  { return h.do(p, h.ReadWriter.Read) }
func (h *hooked) Write(p []byte) (int, error) { return h.do(p, h.ReadWriter.Write) }

func TestAReaderOrWriterMayFailPanicOrCloseTheCache(t *testing.T) {
	broken := errors.New("broken")
	for name, call := range map[string]func(*Cache, *hooked) error{
		"Save": func(c *Cache, h *hooked) error { return c.Save(h) },
		"Load": func(c *Cache, h *hooked) error { return c.Load(h) },
	} {
		c := newCache(t, mib)
		fill(t, c, 0, 1, 300*kib)
		file := save(t, c)
		midway := func(do func() error) error {
			return call(c, &hooked{ReadWriter: bytes.NewBuffer(slices.Clone(file)), hook: func(bytes int) error {
				if bytes < 100*kib {
					return nil
				}
				return do()
			}})
		}
		assert.ErrorIs(t, midway(func() error { return broken }), broken, name)
		assert.Panics(t, func() { _ = midway(func() error { panic(broken) }) }, name)
		assert.NoError(t, c.validate(), name)
		assert.ErrorIs(t, midway(c.Close), ErrClosed, name)
	}
}

func TestAnEntryIsSkippedIfTheLimitFallsWhileItLoads(t *testing.T) {
	from, to := newCache(t, 8*mib), newCache(t, 8*mib)
	fill(t, from, 0, 1, 3*mib)
	require.NoError(t, to.Load(&hooked{ReadWriter: bytes.NewBuffer(save(t, from)), hook: func(bytes int) error {
		if bytes < mib {
			return nil
		}
		return to.SetLimit(2 * mib)
	}}))
	assert.Zero(t, to.Len())
}

// FuzzLoad reads its input as a file, and as records with right checksums. The
// padding completes records that are longer than a fuzzer's inputs.
func FuzzLoad(f *testing.F) {
	record := append(recordHeader{1, 2, 1 << 62, 3}.append(nil), "abc"...)
	f.Add(record, uint16(0))
	f.Add(framed(record), uint16(0))
	f.Add(recordHeader{valueSize: 100 * kib}.append(nil), uint16(100*kib/8))
	f.Fuzz(func(t *testing.T, data []byte, padding uint16) {
		c := newCache(t, 4*leastLimit())
		const own = 3
		fill(t, c, 0, own, 9)
		before, records := contents(c), slices.Concat(data, noise[:8*int(padding)])
		for _, file := range [][]byte{data, framed(records)} {
			if err := c.Load(bytes.NewReader(file)); err != nil {
				require.ErrorIs(t, err, ErrBadSnapshot)
			}
		}
		require.Equal(t, own, present(t, c, 0, own, 9))
		for key, value := range contents(c) {
			if before[key] == "" && len(data) < maxFrame && !bytes.Contains(records, []byte(key+value)) {
				t.Errorf("%q = %q is not in the input", key, value)
			}
		}
	})
}

func TestLoadNeitherEvictsNorRevertsWhatWasThere(t *testing.T) {
	const own, size = 1000, 1000
	from, to := newCache(t, 20*mib), newCache(t, 8*mib)
	fill(t, from, 0, 16_000, size)
	present(t, from, 0, 16_000, size)
	fill(t, from, 16_000, 16_003, 300*kib)
	fill(t, to, 0, own, size+1)
	require.NoError(t, to.Load(bytes.NewReader(save(t, from))))
	assert.Equal(t, own, present(t, to, 0, own, size+1))
	assert.Greater(t, int(to.Stats().Bytes), 6*mib)
}

func TestSaveFileReplacesTheFileWholeOrNotAtAll(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "snapshot")
	from, to := newCache(t, mib), newCache(t, mib)
	assert.ErrorIs(t, to.LoadFile(path), fs.ErrNotExist)
	assert.ErrorIs(t, from.SaveFile(filepath.Join(path, "below")), fs.ErrNotExist)
	for _, size := range []int{2000, 1000} {
		fill(t, from, 0, 100, size)
		require.NoError(t, from.SaveFile(path))
	}
	require.NoError(t, from.Close())
	assert.ErrorIs(t, from.SaveFile(path), ErrClosed) // after it has written the header

	require.NoError(t, to.LoadFile(path))
	assert.Equal(t, 100, present(t, to, 0, 100, 1000))
	files, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, files, 1)

	require.NoError(t, os.Truncate(path, 100))
	err = to.LoadFile(path)
	assert.ErrorIs(t, err, ErrBadSnapshot)
	assert.ErrorContains(t, err, path)
}
