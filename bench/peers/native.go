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

// buildNative also checks each of the libraries.
func buildNative(libraries ...string) (native, error) {
	dir, err := os.MkdirTemp("", "peers")
	if err != nil {
		return "", err
	}
	n := native(dir)
	err = n.build()
	for i := 0; err == nil && i < len(libraries); i++ {
		err = n.check(libraries[i])
	}
	if err != nil {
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
		"native/owner.c -ldl -o owner",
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

// check returns an error unless preloading a library replaces malloc. The loader
// only warns if it finds none, and some builds of an allocator define only their
// own names. The C library's malloc would then be timed under a false name.
func (n native) check(library string) error {
	if library == "" || library == nothingLibrary {
		return nil
	}
	usual, errUsual := n.run("", nil, "owner")
	owner, err := n.run(library, nil, "owner")
	switch {
	case errUsual != nil:
		return errUsual
	case err != nil:
		return fmt.Errorf("%s is not installed, or cannot be loaded", library)
	case owner == usual:
		return fmt.Errorf("%s does not define malloc", library)
	}
	return nil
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
