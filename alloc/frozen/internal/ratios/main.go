//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

// Ratios measures package frozen beside encoding/gob, on a search tree with
// string keys. Lower is better in every row.
//
//	go run ./alloc/frozen/internal/ratios [-nodes 3000000] [-runs 3] [-dir folder]
//
// Each time is the least of the runs, with the files in the page cache.
// With -nodes 30000000 it needs about 10 GiB of memory and 4 GiB of disk.
package main

import (
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"text/tabwriter"
)

func main() {
	nodes := flag.Int("nodes", 3_000_000, "the size of the tree")
	runs := flag.Int("runs", 3, "how often to measure each figure")
	dir := flag.String("dir", "", "where to write the files; by default with other temporary files")
	flag.Parse()
	if *nodes < 1 || *runs < 1 {
		log.Fatal("-nodes and -runs take numbers above 0")
	}
	if err := report(os.Stdout, *dir, *nodes, *runs); err != nil {
		log.Fatal(err)
	}
}

func report(out io.Writer, dir string, nodes, runs int) error {
	dir, err := os.MkdirTemp(dir, "ratios")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	rows, err := measure(dir, nodes, runs)
	if err != nil {
		return err
	}
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "%d nodes\tfrozen\tbeside\t\tratio\n", nodes)
	for _, r := range rows {
		fmt.Fprintf(w, "%s\t%.4g %s\t%.4g %s\t%s\t%.3g\n", r.name, r.ours, r.unit, r.theirs, r.unit, r.beside, r.ours/r.theirs)
	}
	return w.Flush()
}
