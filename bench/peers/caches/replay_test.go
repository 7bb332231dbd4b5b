package main

import (
	"bytes"
	"compress/gzip"
	"container/list"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func zip(t *testing.T, text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, err := io.WriteString(w, text)
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return b.String()
}

func TestATraceReadsAlikeHoweverItWasSaved(t *testing.T) {
	const plain = "a 10\nb 20\na 10\n"
	for _, text := range []string{plain, zip(t, plain), "\ufeffa\t10\r\n\r\n# b\r\n b  20\r\na 10"} {
		got, err := readTrace(strings.NewReader(text))
		require.NoError(t, err)
		assert.Equal(t, &trace{requests: []request{{0, 10}, {1, 20}, {0, 10}}, keys: 2}, got, "%q", text)
	}
}

func TestABadTraceIsExplained(t *testing.T) {
	zipped := zip(t, "a\nb\n")
	for text, want := range map[string]string{
		"# only this\n":        "no request",
		"a 1\nb\n":             "line 2: some lines have a size",
		"a\n\nb c d\n":         "line 3: it has 3 fields",
		"a -1\n":               `line 1: the size "-1"`,
		"a\x00\n\x00":          "NUL",
		zipped[:len(zipped)-2]: "unexpected EOF",
	} {
		_, err := readTrace(strings.NewReader(text))
		assert.ErrorContains(t, err, want)
	}
}

func TestHitsAreCountedByRequestsAndByBytes(t *testing.T) {
	a, b, c := request{0, 10}, request{1, 30}, request{2, 10}
	// The third request hits, and so does the fifth, as c pushes out b.
	got := replay([]request{a, b, a, c, a, b}, &lru{room: 40, places: make([]*list.Element, 3)})
	assert.InDelta(t, 100*2.0/6, got.requests, 1e-9)
	assert.InDelta(t, 20, got.bytes, 1e-9)
}

func TestAValueThatCannotFitPushesNothingOutOfLRU(t *testing.T) {
	a, huge := request{0, 10}, request{1, 50}
	got := replay([]request{a, huge, a, huge}, &lru{room: 40, places: make([]*list.Element, 2)})
	assert.InDelta(t, 25, got.requests, 1e-9)
}

func TestALoopDefeatsOnlyLRU(t *testing.T) {
	for _, size := range []func(key int) string{
		func(int) string { return "" },
		func(key int) string { return fmt.Sprint(" ", 8000+key%2*1000) },
	} {
		var text strings.Builder
		for i := range 7000 {
			fmt.Fprint(&text, i%700, size(i%700), "\n")
		}
		path := filepath.Join(t.TempDir(), "loop")
		require.NoError(t, os.WriteFile(path, []byte(text.String()), 0o600))
		var out strings.Builder
		require.NoError(t, run(&out, []string{path + "=500,2000"}))
		assert.Regexp(t, `loop +500( +[3-6]\d\.\d +[1-6]\d\.\d +0\.0){2}\s+loop +2000( +90\.0){6}\s+loop +mean`, out.String())
		for _, entries := range []string{"0", "99999999999999999"} {
			assert.ErrorContains(t, run(&out, []string{"-entries", entries, path}), "is not a number of entries")
		}
	}
}
