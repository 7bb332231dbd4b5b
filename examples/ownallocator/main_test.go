//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc/alloctest"
)

func TestContract(t *testing.T) {
	alloctest.Run(t, New, alloctest.NeverMerges())
}

func TestScoresAndMapsItBesideTheOthers(t *testing.T) {
	var table strings.Builder
	page, err := score(&table, "lifo")
	require.NoError(t, err)
	// A busy machine may run out of time, which is no fault of the allocator.
	assert.Regexp(t, `(?s)\ngo .*\nmine +([0-9.]+ .*%|too slow)`, table.String())

	path := filepath.Join(t.TempDir(), "mine.html")
	require.NoError(t, save(page, path))
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Contains(t, string(text), "Map of mine's addresses")
	assert.ErrorIs(t, save(page, path), os.ErrExist)
}
