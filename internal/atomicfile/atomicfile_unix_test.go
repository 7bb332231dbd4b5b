//go:build linux || darwin

package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func stat(t *testing.T, path string) fs.FileInfo {
	info, err := os.Lstat(path)
	require.NoError(t, err)
	return info
}

func TestPermissionsAreKeptOrAsAskedFor(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o027))
	path := oldFile(t)
	assert.Equal(t, private, stat(t, path).Mode())

	require.NoError(t, os.Chmod(path, 0o464))
	require.NoError(t, ReplaceOrCreate(path, 0o666, text("new")))
	assert.EqualValues(t, 0o464, stat(t, path).Mode())

	require.NoError(t, ReplaceOrCreate(path+"2", 0o666, text("new")))
	assert.EqualValues(t, 0o640, stat(t, path+"2").Mode())
}

func TestTheOwnerIsKept(t *testing.T) {
	path := oldFile(t)
	if err := os.Chown(path, 1234, 5678); err != nil {
		t.Skip(err)
	}
	require.NoError(t, Replace(path, text("new")))
	owner := stat(t, path).Sys().(*syscall.Stat_t)
	assert.Equal(t, [2]uint32{1234, 5678}, [2]uint32{owner.Uid, owner.Gid})
}

func TestSymbolicLinksAreFollowedAndStay(t *testing.T) {
	path, links := oldFile(t), t.TempDir()
	inner := filepath.Join(filepath.Dir(path), "inner")
	require.NoError(t, os.Mkdir(inner, 0o700))
	for name, target := range map[string]string{
		"inner": inner, "up": "inner/../file", "chain": "up", "dangling": path + "2", "loop": "loop",
	} {
		require.NoError(t, os.Symlink(target, filepath.Join(links, name)))
	}
	for _, name := range []string{"chain", "dangling"} {
		require.NoError(t, Replace(filepath.Join(links, name), text(name)))
		assert.Equal(t, fs.ModeSymlink, stat(t, filepath.Join(links, name)).Mode().Type())
	}
	assert.ErrorContains(t, Replace(filepath.Join(links, "loop"), text("")), "too many symbolic links")
	require.NoError(t, os.Remove(inner))
	assert.Equal(t, map[string]string{"file": "chain", "file2": "dangling"}, contents(t, path))
}

func TestANamedPipeIsNotReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe")
	require.NoError(t, syscall.Mkfifo(path, 0o600))
	assert.ErrorContains(t, Replace(path, text("new")), "not a regular file")
}

const childPath = "ATOMICFILE_TEST_PATH"

// inChild runs the calling test again in a new process, with childPath set.
func inChild(t *testing.T, path string) (output string, err error) {
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), childPath+"="+path)
	out, err := child.CombinedOutput()
	if errors.Is(err, syscall.ENOEXEC) {
		t.Skip("an emulator runs this test, and cannot start it again")
	}
	return string(out), err
}

func TestAKilledWriterLeavesTheOldFile(t *testing.T) {
	if path := os.Getenv(childPath); path != "" {
		t.Fatal(Replace(path, func(f *os.File) error {
			require.NoError(t, text("half")(f))
			require.NoError(t, syscall.Kill(os.Getpid(), syscall.SIGKILL))
			select {}
		}))
	}
	path := oldFile(t)
	_, err := inChild(t, path)
	require.ErrorContains(t, err, "killed")
	files := contents(t, path)
	assert.Equal(t, "old", files["file"])
	assert.Len(t, files, 2)
}

// A limit on the size of files stands in for a full disk.
func TestAFullDiskLeavesOnlyTheOldFile(t *testing.T) {
	const room = 1 << 20
	if path := os.Getenv(childPath); path != "" {
		require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: room, Max: room}))
		require.ErrorIs(t, Replace(path, text(strings.Repeat("x", 2*room))), syscall.EFBIG)
		return
	}
	path := oldFile(t)
	output, err := inChild(t, path)
	require.NoError(t, err, output)
	assert.Equal(t, map[string]string{"file": "old"}, contents(t, path))
}
