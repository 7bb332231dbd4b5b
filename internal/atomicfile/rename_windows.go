package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/windows"
)

// patience is how long rename waits for others to close the file. A reader that
// maps it holds it open only for a moment, and so does a virus scanner.
const patience = 2 * time.Second

// renaming keeps this process's writers of a file from denying each other access.
var renaming sync.Mutex

func rename(temp, path string) error {
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; ; pause = min(2*pause, patience/20) {
		renaming.Lock()
		err := renameOver(temp, path)
		if errors.Is(err, windows.ERROR_ACCESS_DENIED) {
			err = renameAside(temp, path)
		}
		renaming.Unlock()
		if !isBusy(err) || time.Now().After(deadline) {
			return err
		}
		time.Sleep(pause)
	}
}

func isBusy(err error) bool {
	return errors.Is(err, windows.ERROR_ACCESS_DENIED) || errors.Is(err, windows.ERROR_SHARING_VIOLATION)
}

// renameOver takes one step. Unlike os.Rename, a Root asks for POSIX semantics,
// with which NTFS replaces a file that is in use.
func renameOver(temp, path string) error {
	root, err := os.OpenRoot(filepath.Dir(path))
	if err != nil {
		return os.Rename(temp, path)
	}
	defer root.Close()
	return root.Rename(filepath.Base(temp), filepath.Base(path))
}

// renameAside is for a file that the host will not replace because it is mapped,
// but will rename. Between the two steps no file has the name path.
func renameAside(temp, path string) error {
	aside := tempName(filepath.Dir(path))
	if err := os.Rename(path, aside); errors.Is(err, fs.ErrNotExist) {
		return os.Rename(temp, path) // another process is between its two steps
	} else if err != nil {
		return err
	}
	err := os.Rename(temp, path)
	if err != nil {
		// The old file goes back, unless another process has put a newer one there.
		if _, missing := os.Lstat(path); missing != nil {
			return errors.Join(err, os.Rename(aside, path))
		}
	}
	_ = os.Remove(aside) // if it is still mapped, a later replacement removes it
	return err
}

// syncDir does nothing, as package os cannot sync a directory on Windows.
func syncDir(string) error { return nil }

// copyOwner does nothing: a file takes its access rights from its directory.
func copyOwner(*os.File, fs.FileInfo) {}
