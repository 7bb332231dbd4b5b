//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

// Frozen indexes the identifiers in a folder of Go source once. It then answers
// each query in a new process, with no loading.
//
//	go run ./examples/frozen index "$(go env GOROOT)/src" /tmp/go.index
//	go run ./examples/frozen find /tmp/go.index SetPanicOnFault
package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/heapwright/heapwright/alloc/frozen"
	"github.com/heapwright/heapwright/offheap"
)

func main() {
	log.SetFlags(0)
	if err := run(os.Stdout, os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer, args []string) error {
	switch {
	case len(args) == 3 && args[0] == "index":
		return makeIndex(out, args[1], args[2])
	case len(args) == 3 && args[0] == "find":
		return find(out, args[1], args[2])
	}
	return errors.New("usage: frozen index FOLDER FILE\n       frozen find FILE IDENTIFIER")
}

func makeIndex(out io.Writer, folder, path string) error {
	start := time.Now()
	heap, err := offheap.New()
	if err != nil {
		return err
	}
	defer heap.Close() // frees the whole index

	var x index
	if err := x.addFolder(heap, folder); err != nil {
		return err
	}
	if err := frozen.Save(path, &x); err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "%d identifiers of %d files, indexed in %v\n", x.Identifiers, x.Files, time.Since(start).Round(time.Millisecond))
	return err
}

func find(out io.Writer, path, name string) error {
	start := time.Now()
	file, err := frozen.Open[index](path)
	if err != nil {
		return err
	}
	defer file.Close()

	uses := file.Root().usesOf(name)
	took := time.Since(start)
	for _, u := range uses {
		fmt.Fprintf(out, "%s:%d\n", u.File.Get().View(), u.Line)
	}
	_, err = fmt.Fprintf(out, "%d uses, found in %v\n", len(uses), took.Round(time.Microsecond))
	return err
}
