//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

type picture struct {
	path string
	draw func(io.Writer) error
}

func (s *session) pictures() (wanted []picture) {
	for _, p := range []picture{{s.html, s.report.WriteHTML}, {s.svg, s.report.WriteSVG}} {
		if p.path != "" {
			wanted = append(wanted, p)
		}
	}
	return wanted
}

// checkPictures finds out whether the files can be written, and changes none.
func (s *session) checkPictures() error {
	for _, p := range s.pictures() {
		existing, err := os.Lstat(p.path)
		isNew := errors.Is(err, fs.ErrNotExist)
		if existing != nil && s.isInput(p.path) {
			return fmt.Errorf("%s is a trace to read, so it will not be written over", printable(p.path))
		}
		f, err := os.OpenFile(p.path, os.O_WRONLY|os.O_CREATE, 0o666)
		if err != nil {
			return err
		}
		if err = f.Close(); isNew {
			err = errors.Join(err, os.Remove(p.path))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *session) isInput(path string) bool {
	output, err := os.Stat(path)
	for _, file := range s.files {
		if input, inputErr := os.Stat(file); err == nil && inputErr == nil && os.SameFile(input, output) {
			return true
		}
	}
	return false
}

func (s *session) writePictures() error {
	for _, p := range s.pictures() {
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
