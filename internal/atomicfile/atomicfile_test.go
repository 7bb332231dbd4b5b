package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func text(s string) func(*os.File) error {
	return func(f *os.File) error {
		_, err := f.WriteString(s)
		return err
	}
}

// oldFile returns the path of a file that holds "old", alone in its directory.
func oldFile(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, Replace(path, text("old")))
	return path
}

// contents returns the text of each file beside path, by name.
func contents(t *testing.T, path string) map[string]string {
	entries, err := os.ReadDir(filepath.Dir(path))
	require.NoError(t, err)
	files := map[string]string{}
	for _, e := range entries {
		b, err := os.ReadFile(filepath.Join(filepath.Dir(path), e.Name()))
		require.NoError(t, err)
		files[e.Name()] = string(b)
	}
	return files
}

func TestTheOldFileStaysUntilTheNewOneIsWhole(t *testing.T) {
	path := oldFile(t)
	require.NoError(t, Replace(path, func(f *os.File) error {
		err := text("new")(f)
		assert.Equal(t, "old", contents(t, path)["file"])
		return err
	}))
	assert.Equal(t, map[string]string{"file": "new"}, contents(t, path))
}

func TestAFailureLeavesOnlyTheOldFile(t *testing.T) {
	path := oldFile(t)
	failure := errors.New("failure")
	assert.ErrorIs(t, Replace(path, func(f *os.File) error { return errors.Join(text("half")(f), failure) }), failure)
	assert.Panics(t, func() { _ = Replace(path, func(*os.File) error { panic(failure) }) })
	assert.ErrorIs(t, Replace(path, (*os.File).Close), os.ErrClosed)
	assert.Equal(t, map[string]string{"file": "old"}, contents(t, path))
}

func TestAPathThatCannotBeAFileIsRefusedBeforeWriting(t *testing.T) {
	path := oldFile(t)
	for _, bad := range []string{"", filepath.Dir(path), path + "/", path + "/below", path + ".missing/file"} {
		assert.Error(t, Replace(bad, func(*os.File) error { t.Errorf("%q is written", bad); return nil }))
	}
	assert.Equal(t, map[string]string{"file": "old"}, contents(t, path))
}

func TestABareNameIsInTheWorkingDirectory(t *testing.T) {
	path := oldFile(t)
	t.Chdir(filepath.Dir(path))
	require.NoError(t, Replace("file", text("new")))
	assert.Equal(t, map[string]string{"file": "new"}, contents(t, path))
}

func TestOneOfSeveralWritersWinsWhole(t *testing.T) {
	path := oldFile(t)
	var wg sync.WaitGroup
	for _, letter := range "abcdefgh" {
		wg.Go(func() { assert.NoError(t, Replace(path, text(strings.Repeat(string(letter), 1000)))) })
	}
	wg.Wait()
	files := contents(t, path)
	assert.Equal(t, map[string]string{"file": strings.Repeat(files["file"][:1], 1000)}, files)
}

func TestOnlyOldTemporaryFilesAreRemoved(t *testing.T) {
	path := oldFile(t)
	dir := filepath.Dir(path)
	plant := func(path string, age time.Duration) string {
		require.NoError(t, os.WriteFile(path, nil, private))
		require.NoError(t, os.Chtimes(path, time.Time{}, time.Now().Add(-age)))
		return path
	}
	abandoned := plant(tempName(dir), 2*abandonedAfter)
	inUse := plant(tempName(dir), abandonedAfter/2)
	anothers := plant(filepath.Join(dir, ".heapwright-notes.tmp"), 2*abandonedAfter)
	require.NoError(t, Replace(path, text("new")))
	assert.NoFileExists(t, abandoned)
	assert.FileExists(t, inUse)
	assert.FileExists(t, anothers)
}
