// Package atomicfile replaces a file whole or not at all.
package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
)

// Replace calls write with an empty temporary file beside path, and renames that
// to path once it is whole and on the disk. After an error path is as it was.
func Replace(path string, write func(*os.File) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	old, err := os.Stat(path)
	replacing := err == nil
	if replacing && !old.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".heapwright-*")
	if err != nil {
		return err
	}
	if replacing {
		_ = f.Chmod(old.Mode().Perm()) // some file systems have no permissions to keep
	}
	if err = errors.Join(write(f), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return nil
}
