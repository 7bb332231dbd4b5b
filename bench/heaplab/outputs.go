//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/heapwright/heapwright/bench/trace"
)

var errSamePicture = errors.New("-html and -svg name the same file")

type picture struct {
	path string
	draw func(io.Writer) error
}

func (j *job) pictures() (wanted []picture) {
	for _, p := range []picture{{j.html, j.report.WriteHTML}, {j.svg, j.report.WriteSVG}} {
		if p.path != "" {
			wanted = append(wanted, p)
		}
	}
	return wanted
}

// checkOutputs finds out whether the files can be written, and changes none.
func (j *job) checkOutputs() (err error) {
	var outputs []fs.FileInfo
	for _, path := range []string{j.html, j.svg, j.save} {
		if path == "" {
			continue
		}
		info, statErr := os.Stat(path)
		if statErr == nil && info.Mode()&(fs.ModeNamedPipe|fs.ModeDevice) != 0 {
			continue // A pipe's reader would take a trial for the output.
		}
		if info, err = tryWriting(path); err != nil {
			return err
		}
		if errors.Is(statErr, fs.ErrNotExist) {
			// The trial's file stays until the other name has been compared with it.
			defer func() { err = errors.Join(err, removeTarget(path)) }()
		}
		same := func(other fs.FileInfo) bool { return os.SameFile(info, other) }
		switch {
		case slices.ContainsFunc(j.inputs(), same):
			return fmt.Errorf("%s is a trace to read, so it will not be written over", path)
		case slices.ContainsFunc(outputs, same):
			return errSamePicture
		}
		outputs = append(outputs, info)
	}
	return nil
}

// tryWriting opens a file for writing, and leaves any contents as they are.
func tryWriting(path string) (fs.FileInfo, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	return info, errors.Join(err, f.Close())
}

// removeTarget removes the file that path leads to, and no link on the way.
func removeTarget(path string) error {
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	return os.Remove(target)
}

// inputs returns the files that hold the traces, as far as they exist.
func (j *job) inputs() (found []fs.FileInfo) {
	for _, path := range j.files {
		info, err := os.Stat(path)
		if stdin, ok := j.stdin.(*os.File); ok && path == stdinName {
			info, err = stdin.Stat()
		}
		if err == nil {
			found = append(found, info)
		}
	}
	return found
}

func (j *job) writePictures() error {
	for _, p := range j.pictures() {
		var file bytes.Buffer
		if err := p.draw(&file); err != nil {
			return err
		}
		if err := os.WriteFile(p.path, file.Bytes(), 0o666); err != nil {
			return err
		}
	}
	return nil
}

// saveTrace writes t as a .rep file, and says what it holds.
func (j *job) saveTrace(t *trace.Trace) error {
	f, err := os.Create(j.save)
	if err != nil {
		return err
	}
	if strings.EqualFold(filepath.Ext(j.save), ".gz") {
		z := gzip.NewWriter(f)
		_, err = t.WriteTo(z)
		err = cmp.Or(err, z.Close())
	} else {
		_, err = t.WriteTo(f)
	}
	if err := cmp.Or(err, f.Close()); err != nil {
		return err
	}
	s := j.summarise(t)
	_, err = fmt.Fprintf(j.stdout, "%s, saved as %s\n%s", s.heading(), printable(j.save), s.notes())
	return err
}
