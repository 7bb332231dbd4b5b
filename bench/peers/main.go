// Peers measures this module's allocators beside other people's, and prints
// each ratio next to its target. It needs Linux and a C compiler. It uses
// mimalloc, jemalloc, tcmalloc and valgrind where they are installed.
//
// Usage:
//
//	go run . [-rounds n] [section ...]
//
// The sections are speed, scaling, handoff, memory, fit and instructions; the
// default is all of them. Run nothing else meanwhile.
package main

import (
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
)

// lab is the settings of one run.
type lab struct {
	out    io.Writer
	rounds int // each figure is the median of this many, taken in turn with its rivals
	scale  int // divides the size of synthetic workloads; 1 except in tests
}

type section struct {
	name string
	run  func(lab) error
}

var sections = []section{
	{"speed", lab.speed},
	{"scaling", lab.scaling},
	{"handoff", lab.handoff},
	{"memory", lab.memory},
	{"fit", lab.fit},
	{"instructions", lab.instructions},
}

func main() {
	rounds := flag.Int("rounds", 9, "take the median of `n` rounds")
	flag.Parse()
	if err := run(lab{out: os.Stdout, rounds: *rounds, scale: 1}, flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(1)
	}
}

func run(l lab, names []string) error {
	if job, ok := os.LookupEnv(childVariable); ok {
		return runChild(job)
	}
	if l.rounds < 1 {
		return fmt.Errorf("-rounds is %d, but must be at least 1", l.rounds)
	}
	for _, name := range names {
		if !slices.ContainsFunc(sections, func(s section) bool { return s.name == name }) {
			return fmt.Errorf("no section is named %q", name)
		}
	}
	for _, s := range sections {
		if len(names) == 0 || slices.Contains(names, s.name) {
			if err := s.run(l); err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
			fmt.Fprintln(l.out)
		}
	}
	return nil
}
