//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"go/scanner"
	"go/token"
	"hash/crc32"
	"io/fs"
	"os"
	"path"

	"github.com/heapwright/heapwright/alloc"
)

// index is a hash table of identifiers. The same types and methods serve in the
// heap and in the file.
type index struct {
	Files, Identifiers int
	Buckets            [1 << 16]alloc.Ptr[identifier]
}

type identifier struct {
	Name alloc.String
	Uses alloc.Slice[use]
	Next alloc.Ptr[identifier] // in the bucket
}

type use struct {
	File alloc.Ptr[alloc.String] // shared by all the uses in a file
	Line int
}

// link returns the link that leads to name, or else the nil link where it belongs.
// The hash must be the same in every process, which rules out hash/maphash.
func (x *index) link(name string) *alloc.Ptr[identifier] {
	link := &x.Buckets[int(crc32.ChecksumIEEE([]byte(name)))%len(x.Buckets)]
	for !link.IsNil() && link.Get().Name.View() != name {
		link = &link.Get().Next
	}
	return link
}

func (x *index) usesOf(name string) []use {
	if id := x.link(name).Get(); id != nil {
		return id.Uses.Get()
	}
	return nil
}

func (x *index) add(a alloc.Allocator, name string, u use) error {
	link := x.link(name)
	if link.IsNil() {
		id, err := alloc.New[identifier](a)
		if err != nil {
			return err
		}
		if id.Name, err = alloc.CloneString(a, name); err != nil {
			return err
		}
		*link = alloc.PtrTo(id)
		x.Identifiers++
	}
	return link.Get().Uses.Append(a, u)
}

func (x *index) addFolder(a alloc.Allocator, folder string) error {
	if _, err := os.ReadDir(folder); err != nil {
		return err // the walk's own error would call the folder "."
	}
	tree := os.DirFS(folder)
	return fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() || path.Ext(name) != ".go" {
			return err
		}
		source, err := fs.ReadFile(tree, name)
		if err != nil {
			return err
		}
		return x.addFile(a, name, source)
	})
}

func (x *index) addFile(a alloc.Allocator, name string, source []byte) error {
	file, err := alloc.New[alloc.String](a)
	if err != nil {
		return err
	}
	if *file, err = alloc.CloneString(a, name); err != nil {
		return err
	}
	x.Files++

	lines := token.NewFileSet().AddFile(name, -1, len(source))
	var s scanner.Scanner
	s.Init(lines, source, nil, 0)
	for {
		switch at, kind, text := s.Scan(); kind {
		case token.EOF:
			return nil
		case token.IDENT:
			line := lines.PositionFor(at, false).Line // whatever a //line comment says
			if err := x.add(a, text, use{alloc.PtrTo(file), line}); err != nil {
				return err
			}
		}
	}
}
