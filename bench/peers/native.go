package main

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

//go:embed native
var nativeSources embed.FS

// nothingLibrary is the allocator that does nothing. The C library could not
// run on it, so it is linked into a replay of its own and not preloaded.
const nothingLibrary = "libnothing.so"

// native is a directory that holds the C programs, built.
type native string

func buildNative() (native, error) {
	dir, err := os.MkdirTemp("", "peers")
	if err != nil {
		return "", err
	}
	n := native(dir)
	if err := n.build(); err != nil {
		n.remove()
		return "", err
	}
	return n, nil
}

func (n native) build() error {
	if err := os.CopyFS(string(n), nativeSources); err != nil {
		return err
	}
	for _, args := range []string{
		"native/replay.c -o replay",
		"native/peak.c -o peak",
		"native/workloads.c -pthread -o workloads",
		"native/nothing.c -shared -fPIC -o " + nothingLibrary,
		"native/replay.c -DNOTHING -L. -lnothing -Wl,-rpath,$ORIGIN -o replay-nothing",
	} {
		// Without -fno-builtin the compiler may drop a malloc together with its free.
		cc := exec.Command("cc", strings.Fields("-O2 -fno-builtin "+args)...)
		cc.Dir = string(n)
		if out, err := cc.CombinedOutput(); err != nil {
			return fmt.Errorf("%v: %w: %s", cc, err, out)
		}
	}
	return nil
}

func (n native) remove() { _ = os.RemoveAll(string(n)) } // at worst a temporary directory stays

// has reports whether a library can be preloaded. The loader only warns if it
// cannot, and the C library's own allocator would be timed under a false name.
func (n native) has(library string) bool {
	_, err := n.replay(library, nil, 1, 1)
	return err == nil
}

// bestPass is [contender.bestPass] in C.
func (n native) bestPass(library string, s script, passes int) (time.Duration, error) {
	return n.replay(library, s.ops, s.Slots(), passes)
}

func (n native) replay(library string, ops []op, slots, passes int) (best time.Duration, err error) {
	program := "replay"
	if library == nothingLibrary {
		program, library = "replay-nothing", ""
	}
	out, err := n.run(library, bytesOf(ops), program, fmt.Sprint(len(ops)), fmt.Sprint(slots), fmt.Sprint(passes))
	if err == nil {
		_, err = fmt.Sscan(out, &best)
	}
	return best, err
}

// perform is [contender.perform] in C.
func (n native) perform(library string, w workload, steps int) (o outcome, err error) {
	out, err := n.run(library, nil, "workloads", w.name, fmt.Sprint(steps))
	if err == nil {
		_, err = fmt.Sscan(out, &o.took, &o.checksum)
	}
	return o, err
}

// run returns what a program prints with a library preloaded, or with the C
// library's allocator for "".
func (n native) run(library string, input []byte, program string, args ...string) (string, error) {
	var complaints bytes.Buffer
	cmd := exec.Command(filepath.Join(string(n), program), args...)
	cmd.Env, cmd.Stdin, cmd.Stderr = append(os.Environ(), "LD_PRELOAD="+library), bytes.NewReader(input), &complaints
	out, err := cmd.Output()
	if complaints.Len() > 0 {
		err = errors.Join(err, errors.New(complaints.String()))
	}
	if err != nil {
		return "", fmt.Errorf("%s with %q: %w", program, library, err)
	}
	return string(out), nil
}
