// Peers measures this module's allocators beside other people's. It needs Linux
// and a C compiler. It uses mimalloc, jemalloc, tcmalloc and valgrind where they
// are installed.
//
// Usage:
//
//	go run . [flags] [section ...]
//
// The default is every section. Each takes about a minute at most, and -help
// lists them. Run nothing else meanwhile. To profile one path on two traces:
//
//	go run . -contenders direct -traces bash,jq -cpuprofile cpu.prof speed
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime/pprof"
	"slices"
	"strings"
)

// lab is the settings of one run.
type lab struct {
	out    io.Writer
	rounds int // each figure is the median of this many, taken in turn with its rivals
	scale  int // divides the amount of work; 1 except for a quick check

	// What the flags chose. Where a list is empty, each section has its own.
	traceNames, contenderNames, workloadNames []string

	libraries []string // more mallocs to preload
}

type section struct {
	name, about string
	rounds      int // by default
	run         func(lab) error
}

var sections = []section{
	{"speed", "offheap beside mimalloc, on traces of real programs", 9, lab.speed},
	{"mallocs", "time and peak memory on the same traces, beside four C allocators", 5, lab.mallocs},
	{"requests", "a Local for each request, beside a kept one", 9, lab.requests},
	{"rivals", "the other allocators on the same traces", 3, lab.rivals},
	{"threads", "four workloads of two threads, beside mimalloc", 5, lab.threads},
	{"scaling", "two goroutines over one", 3, lab.scaling},
	{"handoff", "the footprint under a producer and a consumer, and a locked heap's speed", 5, lab.handoff},
	{"reads", "random reads over 2 GiB, beside a Go slice", 9, lab.reads},
	{"service", "at the limit, idle, and with huge blocks", 9, lab.service},
	{"memory", "resident memory over live bytes", 1, lab.memory},
	{"fit", "the smallest buffer that segregated can work in", 1, lab.fit},
	{"instructions", "offheap's cost as the heap grows", 1, lab.instructions},
}

func main() {
	var err error
	if job, ok := os.LookupEnv(childVariable); ok {
		err = runChild(job)
	} else {
		err = run(os.Stdout, os.Args[1:])
	}
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(1)
	}
}

// childVariable holds the job of a copy of this program that measures in a fresh process.
const childVariable = "PEERS_CHILD"

func runChild(job string) error {
	kind, arguments, _ := strings.Cut(job, " ")
	if kind == "peak" {
		return peakChild(arguments)
	}
	return replaceChild(arguments)
}

func run(out io.Writer, args []string) error {
	l := lab{out: out}
	flags := flag.NewFlagSet("peers", flag.ContinueOnError)
	flags.SetOutput(io.Discard) // the caller prints the error
	list := func(into *[]string, name, usage string) {
		flags.Func(name, usage, func(s string) error { *into = strings.Split(s, ","); return nil })
	}
	flags.IntVar(&l.rounds, "rounds", 0, "take the median of `n` rounds; 0 is each section's own number")
	flags.IntVar(&l.scale, "scale", 1, fmt.Sprintf("do 1/`n` of the work, down to 1/%d, to check that a section runs", maxScale))
	list(&l.traceNames, "traces", "replay this `list` of .rep files, or of "+strings.Join(builtinTraces, ","))
	list(&l.contenderNames, "contenders", "in speed, mallocs, rivals and threads, measure only this `list`")
	list(&l.libraries, "malloc", "in those sections, also measure this `list` of shared libraries that define malloc")
	list(&l.workloadNames, "workloads", "in threads and service, run only this `list` of "+strings.Join(workloadNames(), ","))
	profile := flags.String("cpuprofile", "", "write a CPU profile of the Go side to `file`")
	err := flags.Parse(args)
	if errors.Is(err, flag.ErrHelp) {
		help(out, flags)
	}
	if err == nil {
		err = l.check(flags.Args())
	}
	if err != nil {
		return err
	}
	if *profile == "" {
		return l.runSections(flags.Args())
	}
	return profiled(*profile, func() error { return l.runSections(flags.Args()) })
}

func help(out io.Writer, flags *flag.FlagSet) {
	fmt.Fprintln(out, "Usage: go run . [flags] [section ...]")
	flags.SetOutput(out)
	flags.PrintDefaults()
	fmt.Fprintln(out, "\nSections:")
	for _, s := range sections {
		fmt.Fprintf(out, "  %-16s%s\n", s.name, s.about)
	}
	fmt.Fprintln(out, "\nContenders:")
	for _, c := range contenders {
		fmt.Fprintf(out, "  %-16s%s\n", c.name, c.about)
	}
}

// maxScale still leaves every workload something to do.
const maxScale = 100

func (l lab) check(sectionNames []string) error {
	switch {
	case l.rounds < 0:
		return fmt.Errorf("-rounds is %d, but must not be negative", l.rounds)
	case l.scale < 1 || l.scale > maxScale:
		return fmt.Errorf("-scale is %d, but must be from 1 to %d", l.scale, maxScale)
	}
	return errors.Join(
		checkNames("section", sectionNames, each(sections, func(s section) string { return s.name })),
		checkNames("contender", l.contenderNames, each(contenders, func(c contender) string { return c.name })),
		checkNames("workload", l.workloadNames, workloadNames()))
}

func checkNames(kind string, names, known []string) error {
	for _, name := range names {
		if !slices.Contains(known, name) {
			return fmt.Errorf("no %s is named %q: choose from %s", kind, name, strings.Join(known, ", "))
		}
	}
	return nil
}

func workloadNames() []string {
	return slices.Concat(each(workloads, func(w workload) string { return w.name }),
		each(trials, func(t trial) string { return t.name }))
}

// chosen reports whether a list from the command line includes name. An empty
// list includes everything.
func chosen(list []string, name string) bool { return len(list) == 0 || slices.Contains(list, name) }

func (l lab) runSections(names []string) error {
	for _, s := range sections {
		if !chosen(names, s.name) {
			continue
		}
		l := l
		if l.rounds == 0 {
			l.rounds = s.rounds
		}
		if err := s.run(l); err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		fmt.Fprintln(l.out)
	}
	return nil
}

func profiled(path string, work func() error) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	if err = pprof.StartCPUProfile(f); err == nil {
		err = work()
		pprof.StopCPUProfile()
	}
	return errors.Join(err, f.Close())
}
