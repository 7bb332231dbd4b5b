package main

import (
	"fmt"
	"runtime"
	"slices"
	"time"
)

// outcome is the result of one run of a workload.
type outcome struct {
	took     time.Duration
	checksum uint64
}

// perform runs a workload on a fresh heap, as a fresh process does in C.
func (c contender) perform(w workload, steps int) (outcome, error) {
	h, err := c.open(nil)
	if err != nil {
		return outcome{}, err
	}
	s := newStage(h, steps)
	runtime.GC()
	start := time.Now()
	w.run(s)
	return outcome{time.Since(start), s.checksum()}, h.close()
}

// threads times the workloads of two threads.
func (l lab) threads() error {
	list := slices.DeleteFunc(slices.Clone(workloads), func(w workload) bool { return !chosen(l.workloadNames, w.name) })
	return l.performAll(list, "local", "heap", "mimalloc")
}

func (l lab) performAll(list []workload, usual ...string) error {
	if len(list) == 0 {
		return nil
	}
	programs, err := buildNative(l.libraries...)
	if err != nil {
		return err
	}
	defer programs.remove()
	entrants := slices.DeleteFunc(l.contenders(programs, usual...), func(c contender) bool {
		if !c.threaded {
			fmt.Fprintf(l.out, "Leaving out %s: it only replays traces.\n", c.name)
		}
		return !c.threaded
	})

	checksums := map[string]uint64{}
	title := fmt.Sprintf("Milliseconds for two threads on a fresh heap: the median of %d rounds", l.rounds)
	return l.compare(title, each(list, func(w workload) string { return w.name }), entrants, func(c contender, column int) (float64, error) {
		perform, w := c.perform, list[column]
		if c.open == nil {
			perform = func(w workload, steps int) (outcome, error) { return programs.perform(c.library, w, steps) }
		}
		o, err := perform(w, max(w.steps/l.scale, 1))
		if want, known := checksums[w.name]; err == nil && known && o.checksum != want {
			err = fmt.Errorf("%s did other work than the rest: its checksum is %d, not %d", c.name, o.checksum, want)
		}
		checksums[w.name] = o.checksum
		return o.took.Seconds() * 1e3, err
	})
}

// handoff looks closer at the producer and the consumer.
func (l lab) handoff() error {
	w := workloads[slices.IndexFunc(workloads, func(w workload) bool { return w.name == "producer" })]
	if err := l.performAll([]workload{w}, "local", "heap", "modernc-locked"); err != nil {
		return err
	}
	fmt.Fprintln(l.out, "Peak footprint in MiB, looked at every millisecond")
	for _, c := range named("local", "heap") {
		h, err := c.open(nil)
		if err != nil {
			return err
		}
		peaks := halfPeaks(newStage(h, w.steps/l.scale))
		l.figure(c.name+", first half of the run", float64(peaks[0])/mib)
		l.figure(c.name+", second half", float64(peaks[1])/mib)
		if err := h.close(); err != nil {
			return err
		}
	}
	return nil
}

// halfPeaks runs the producer and the consumer, and returns the largest
// footprint that it sees in each half of their work.
func halfPeaks(s *stage) (peaks [2]uintptr) {
	watcher, done := s.heap.handle(), make(chan struct{})
	defer closeHandle(watcher)
	go func() { s.producer(); close(done) }()
	for tick := time.Tick(time.Millisecond); ; {
		half := min(2*int(s.ring.filled.Load())/s.steps, 1)
		peaks[half] = max(peaks[half], watcher.Stats().Footprint)
		select {
		case <-tick:
		case <-done:
			return peaks
		}
	}
}
