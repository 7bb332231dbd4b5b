package main

import (
	"bytes"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/heapwright/heapwright/bench/trace"
)

//go:embed native/replay.c
var replaySource string

// nativeReplay is the path of the C program that times a trace.
type nativeReplay string

func buildReplay(dir string) (nativeReplay, error) {
	path := filepath.Join(dir, "replay")
	cc := exec.Command("cc", "-O2", "-fno-builtin", "-x", "c", "-o", path, "-")
	cc.Stdin = strings.NewReader(replaySource)
	if out, err := cc.CombinedOutput(); err != nil {
		return "", fmt.Errorf("compile replay.c: %w: %s", err, out)
	}
	return nativeReplay(path), nil
}

// has reports whether a library can be preloaded. The loader only warns if it
// cannot, and the C library's own allocator would be timed under a false name.
func (r nativeReplay) has(library string) bool {
	_, err := r.run(library, strings.NewReader("1\n1\n2\n1\na 0 1\nf 0\n"))
	return err == nil
}

// time returns the nanoseconds per operation with a library preloaded, or with
// the C library's allocator for "".
func (r nativeReplay) time(library string, t *trace.Trace) (float64, error) {
	var text strings.Builder
	if _, err := t.WriteTo(&text); err != nil {
		return 0, err
	}
	return r.run(library, strings.NewReader(text.String()))
}

func (r nativeReplay) run(library string, text *strings.Reader) (float64, error) {
	var complaints bytes.Buffer
	cmd := exec.Command(string(r))
	cmd.Env, cmd.Stdin, cmd.Stderr = append(os.Environ(), "LD_PRELOAD="+library), text, &complaints
	out, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		return 0, fmt.Errorf("replay with %q: %v: %s", library, cmd.ProcessState, &complaints)
	}
	return strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
}
