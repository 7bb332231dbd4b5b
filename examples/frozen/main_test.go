//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAQueryNeedsOnlyTheIndex(t *testing.T) {
	folder, path := filepath.Join(t.TempDir(), "src"), filepath.Join(t.TempDir(), "index")
	require.NoError(t, os.CopyFS(folder, fstest.MapFS{
		"a.go":     {Data: []byte("package a\n\n// wanted\nvar wanted = `wanted`\n")},
		"b/b.go":   {Data: []byte("package b\n//line other.go:90\nvar c = a.wanted")},
		"notes.md": {Data: []byte("wanted")},
	}))
	output := func(args ...string) string {
		var out strings.Builder
		require.NoError(t, run(&out, args))
		return out.String()
	}
	assert.Contains(t, output("index", folder, path), "4 identifiers of 2 files")
	require.NoError(t, os.RemoveAll(folder))
	assert.Regexp(t, `^a.go:4\nb/b.go:3\n2 uses`, output("find", path, "wanted"))
	assert.Regexp(t, `^0 uses`, output("find", path, "missing"))

	assert.ErrorIs(t, run(nil, []string{"index", folder, path}), os.ErrNotExist)
	assert.ErrorContains(t, run(nil, []string{"find", "main.go", "x"}), "does not start as a frozen file does")
	assert.ErrorContains(t, run(nil, nil), "usage")
}
