// Package atomicfile replaces a file whole or not at all.
//
// The new bytes go to a temporary file in the same directory. That file is synced
// and renamed to the old one's name, and then the directory is synced. Whoever has
// the old file open or mapped goes on with it, and so do its other hard links.
//
// A process that is killed leaves its temporary file, ".heapwright-*.tmp". A later
// replacement in that directory removes it, once it has lain untouched for an hour.
package atomicfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// private is the mode of a file that only its owner may use.
const private fs.FileMode = 0o600

// Replace calls write with an empty temporary file beside path, and renames that
// to path once it is whole and on the disk. write must not close the file.
//
// If write fails or panics, or any later step but the last fails, path is as it
// was and the temporary file is gone. The last step is the directory's sync, and
// its error says that path is replaced.
//
// A symbolic link is followed, and stays. The file keeps its permissions, and its
// owner and group if the process may set them. Only its owner may read a new file.
func Replace(path string, write func(*os.File) error) error {
	return ReplaceOrCreate(path, private, write)
}

// ReplaceOrCreate is [Replace], but a new file gets the permissions perm, less the umask.
func ReplaceOrCreate(path string, perm fs.FileMode, write func(*os.File) error) error {
	path, old, err := resolve(path)
	if err != nil {
		return err
	}
	dir := filepath.Dir(path)
	removeAbandoned(dir) // first, as the new file may need their room
	if old != nil {
		perm = private // until it has the old one's
	}
	f, err := os.OpenFile(tempName(dir), os.O_RDWR|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return err
	}
	renamed := false
	defer func() {
		if !renamed {
			_ = f.Close()           // it may be closed already
			_ = os.Remove(f.Name()) // or else a later replacement does
		}
	}()
	if err := fill(f, old, write); err != nil {
		return err
	}
	if err := rename(f.Name(), path); err != nil {
		return err
	}
	renamed = true
	if err := syncDir(dir); err != nil {
		return fmt.Errorf("the file is replaced, but that may not outlast a power cut: %w", err)
	}
	return nil
}

// fill makes f ready to take the place of old, which may be nil, and closes it.
func fill(f *os.File, old fs.FileInfo, write func(*os.File) error) error {
	if err := write(f); err != nil {
		return err
	}
	if old != nil {
		copyOwner(f, old)
		_ = f.Chmod(old.Mode().Perm()) // some file systems have no permissions to keep
	}
	if err := f.Sync(); err != nil {
		return err
	}
	return f.Close()
}

// maxLinks is how many symbolic links resolve follows, as Linux does.
const maxLinks = 40

// resolve follows symbolic links, even to a file that does not exist yet, for
// which old is nil.
func resolve(path string) (target string, old fs.FileInfo, err error) {
	for range maxLinks {
		if path, err = withRealDir(path); err != nil {
			return "", nil, err
		}
		switch info, err := os.Lstat(path); {
		case errors.Is(err, fs.ErrNotExist):
			return path, nil, nil
		case err != nil:
			return "", nil, err
		case info.Mode().IsRegular():
			return path, info, nil
		case info.Mode()&fs.ModeSymlink == 0:
			return "", nil, errors.New("not a regular file")
		}
		link, err := os.Readlink(path)
		if err != nil {
			return "", nil, err
		}
		if !filepath.IsAbs(link) {
			link = filepath.Dir(path) + string(filepath.Separator) + link
		}
		path = link
	}
	return "", nil, errors.New("too many symbolic links")
}

// withRealDir makes path's directory free of links. It does not clean the path
// first, since "link/.." is not the directory that holds link.
func withRealDir(path string) (string, error) {
	dir, name := filepath.Split(path)
	dir, err := filepath.EvalSymlinks(dir + ".")
	if err != nil {
		return "", err
	}
	return filepath.Join(dir, name), nil
}
