package docs_test

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var goBlock = regexp.MustCompile("(?ms)^[ \t]*```go[ \t\r]*\n(.*?)^[ \t]*```")

// normalise drops blank lines and evens out white space, and puts a line break
// at each end so that only whole lines match.
func normalise(code string) string {
	var b strings.Builder
	b.WriteString("\n")
	for line := range strings.Lines(code) {
		if words := strings.Fields(line); len(words) > 0 {
			b.WriteString(strings.Join(words, " ") + "\n")
		}
	}
	return b.String()
}

// readAll returns the contents of the files that match any pattern, by name.
func readAll(t *testing.T, tree fs.FS, patterns ...string) map[string]string {
	files := map[string]string{}
	for _, pattern := range patterns {
		names, err := fs.Glob(tree, pattern)
		require.NoError(t, err)
		for _, name := range names {
			text, err := fs.ReadFile(tree, name)
			require.NoError(t, err)
			files[name] = string(text)
		}
	}
	return files
}

// testedCode returns the Go files of every package that has tests.
func testedCode(t *testing.T, tree fs.FS) (code []string) {
	require.NoError(t, fs.WalkDir(tree, ".", func(dir string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() {
			return err
		}
		if dir != "." && strings.HasPrefix(entry.Name(), ".") || entry.Name() == "testdata" {
			return fs.SkipDir
		}
		if len(readAll(t, tree, path.Join(dir, "*_test.go"))) > 0 {
			for _, text := range readAll(t, tree, path.Join(dir, "*.go")) {
				code = append(code, normalise(text))
			}
		}
		return nil
	}))
	return code
}

// strays returns the manual's Go blocks that are in no tested file.
func strays(t *testing.T, tree fs.FS) (found []string, blocks int) {
	code := testedCode(t, tree)
	for name, text := range readAll(t, tree, "README.md", "docs/*.md") {
		for _, match := range goBlock.FindAllStringSubmatch(text, -1) {
			blocks++
			snippet := normalise(match[1])
			if !slices.ContainsFunc(code, func(file string) bool { return strings.Contains(file, snippet) }) {
				found = append(found, name+":\n"+match[1])
			}
		}
	}
	return found, blocks
}

func TestEveryGoBlockInTheManualIsTestedCode(t *testing.T) {
	found, blocks := strays(t, os.DirFS(".."))
	assert.NotZero(t, blocks)
	for _, block := range found {
		t.Errorf("no package with tests has these lines of %s", block)
	}
}

func TestABlockThatDriftsOrIsUntestedIsFound(t *testing.T) {
	file := func(text string) *fstest.MapFile { return &fstest.MapFile{Data: []byte(text)} }
	found, blocks := strays(t, fstest.MapFS{
		"README.md":   file("```go\na := 1\nb := 2\n```\n```text\nprose\n```\n```go\nb := 22\n```\n"),
		"docs/x.md":   file("- item\n  ```go\n  c := 3\n  ```\n"),
		"p/p.go":      file("\ta  := 1\n\n\tb := 2\n\tb := 222\n"),
		"p/p_test.go": file(""),
		"q/q.go":      file("c := 3\n"),
	})
	assert.Equal(t, 3, blocks)
	assert.ElementsMatch(t, []string{"README.md:\nb := 22\n", "docs/x.md:\n  c := 3\n"}, found)
}
