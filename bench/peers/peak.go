package main

// This file measures the peak of resident memory while a trace is replayed once,
// with every byte written. Each measurement has a fresh process.

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
)

// mallocs puts time and memory side by side.
func (l lab) mallocs() error {
	return l.withScripts(func(scripts []script, programs native) error {
		list := l.contenders(programs, "direct", "local", "heap", "huge", "mimalloc", "tcmalloc", "jemalloc", "glibc")
		list = slices.DeleteFunc(list, func(c contender) bool {
			timedOnly := !c.threaded && c.name != "direct"
			if timedOnly {
				fmt.Fprintf(l.out, "Leaving out %s: it is no general-purpose heap.\n", c.name)
			}
			return timedOnly
		})
		columns := each(scripts, func(s script) string { return s.Name })
		times, err := l.tabulate(l.timesTitle(), columns, list, l.timer(scripts, programs))
		if err != nil {
			return err
		}
		l.rounds = min(l.rounds, 3) // memory hardly varies
		peaks, err := l.tabulate("Peak resident MiB, with every byte written", columns, list, func(c contender, column int) (float64, error) {
			peak, err := c.peak(scripts[column], programs)
			return max(peak, page) / mib, err
		})
		if err != nil || times["mimalloc"] == nil {
			return err
		}
		fmt.Fprintf(l.out, "Over mimalloc's, in the geometric mean of the traces; lower is better\n  %-28s %8s %8s\n", "", "time", "memory")
		for _, c := range list {
			fmt.Fprintf(l.out, "  %-28s %8.2f %8.2f\n", c.name, geomean(times.ratios(c.name, "mimalloc")), geomean(peaks.ratios(c.name, "mimalloc")))
		}
		return nil
	})
}

// peak returns by how many bytes a replay raises the peak of resident memory.
func (c contender) peak(s script, programs native) (float64, error) {
	var out string
	var err error
	if c.open == nil {
		out, err = programs.run(c.library, bytesOf(s.ops), "peak", fmt.Sprint(len(s.ops)), fmt.Sprint(s.Slots()))
	} else {
		out, err = c.runPeakChild(s)
	}
	var peak float64
	if err == nil {
		_, err = fmt.Sscan(out, &peak)
	}
	return peak * kib, err
}

func (c contender) runPeakChild(s script) (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), fmt.Sprintf("%s=peak %s %d %d", childVariable, c.name, len(s.ops), s.Slots()))
	cmd.Stdin = bytes.NewReader(bytesOf(s.ops))
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", c.name, err, out)
	}
	return string(out), nil
}

// peakChild is native/peak.c in Go. As there, the heap exists before the
// baseline is taken. What it then takes of Go's own heap counts too.
func peakChild(arguments string) error {
	var name string
	var count, slots int
	if _, err := fmt.Sscan(arguments, &name, &count, &slots); err != nil {
		return err
	}
	ops, blocks := make([]op, count), make([]unsafe.Pointer, slots)
	clear(blocks)
	if _, err := io.ReadFull(os.Stdin, bytesOf(ops)); err != nil {
		return err
	}
	h, err := named(name)[0].open(nil)
	if err != nil {
		return err
	}
	a := h.handle()
	debug.FreeOSMemory()
	if err := resetPeakResident(); err != nil {
		return err
	}
	before, err := peakResident()
	if err != nil {
		return err
	}
	if err := replayWriting(a, ops, blocks); err != nil {
		return err
	}
	peak, err := peakResident()
	fmt.Println((peak - before) / kib)
	return err
}

func replayWriting(a alloc.Allocator, ops []op, blocks []unsafe.Pointer) (err error) {
	for _, op := range ops {
		p, old := &blocks[op.slot], alloc.Layout{Size: uintptr(op.old), Align: 8}
		switch op.kind {
		case 'f':
			a.Free(*p, old)
			continue
		case 'a':
			*p, err = a.Alloc(alloc.Layout{Size: uintptr(op.size), Align: 8})
		default:
			*p, err = a.Realloc(*p, old, uintptr(op.size))
		}
		if err != nil {
			return err
		}
		clear(block{*p, uintptr(op.size)}.bytes())
	}
	return nil
}
