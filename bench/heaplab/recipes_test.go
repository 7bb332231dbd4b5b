//go:build recipes && linux && (amd64 || arm64)

// These tests need gcc, valgrind, heaptrack and zstd:
//
//	go test -tags recipes -run Recipe ./bench/heaplab

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/bench/trace"
)

// recorders are the manual's headings.
var recorders = []string{"valgrind", "heaptrack", "glibc's mtrace"}

// recipe returns the first commands under a heading of the manual.
func recipe(t *testing.T, heading string) string {
	match := regexp.MustCompile("(?s)### " + heading + "\n.*?```sh\n(.*?)```").FindStringSubmatch(contents(t, "../../docs/heaplab.md"))
	require.NotNil(t, match, heading)
	return match[1]
}

// record runs commands beside testdata/program.c's program, and returns their folder.
func record(t *testing.T, commands, then string) (dir string) {
	dir = t.TempDir()
	out, err := exec.Command("gcc", "-O0", "-fno-builtin", "-o", filepath.Join(dir, "program"), "testdata/program.c").CombinedOutput()
	require.NoError(t, err, "%s", out)
	shell := exec.Command("sh", "-c", "ulimit -c 0\n"+commands)
	shell.Dir, shell.Env = dir, append(os.Environ(), "THEN="+then)
	out, err = shell.CombinedOutput()
	require.True(t, err == nil || then == "crash", "%v: %s", err, out)
	return dir
}

// blocks counts the allocations of the program and of its children.
func blocks(t *testing.T, s trace.Selection, path string) (counts [2]int, programs []trace.Program) {
	tr, err := s.Open(path)
	require.NoError(t, err)
	for op := range tr.Ops() {
		if 10_000 <= op.Size && op.Size < 11_000 {
			counts[0]++
		} else if op.Size == 7777 {
			counts[1]++
		}
	}
	return counts, tr.Programs()
}

func TestEachRecipeRecordsTheProgramAndNoChild(t *testing.T) {
	for _, tool := range recorders {
		for then, want := range map[string]int{"nothing": 1000, "system": 1000, "fork": 1000, "crash": 500, "exec": 500} {
			t.Run(tool+"/"+then, func(t *testing.T) {
				got, programs := blocks(t, trace.Selection{}, filepath.Join(record(t, recipe(t, tool), then), "my.log"))
				mayLose := 0
				if tool == "heaptrack" && want < 1000 {
					mayLose = 200 // what fits in its buffer
				}
				assert.InDelta(t, want, got[0], float64(mayLose))
				assert.Zero(t, got[1])
				assert.Equal(t, "./program", programs[0].Command)
			})
		}
	}
}

// Bash replaces unsetenv with a function that does nothing before main.
func TestEachRecipeRecordsTheShellOfAScript(t *testing.T) {
	const wrap = `mv program real; printf '#!/bin/bash\n./real\n:\n' >program; chmod +x program` + "\n"
	for _, tool := range recorders {
		t.Run(tool, func(t *testing.T) {
			got, programs := blocks(t, trace.Selection{}, filepath.Join(record(t, wrap+recipe(t, tool), "nothing"), "my.log"))
			assert.Zero(t, got)
			assert.Regexp(t, `bash|^\./program`, programs[0].Command)
		})
	}
}

func TestTheRecipeForChildrenGivesEachItsLog(t *testing.T) {
	logs, err := filepath.Glob(filepath.Join(record(t, recipe(t, "Scripts and child processes"), "system"), "my.*.log"))
	require.NoError(t, err)
	got := map[string][2]int{}
	for _, log := range logs {
		counts, programs := blocks(t, trace.Selection{}, log)
		got[programs[0].Command] = counts
	}
	assert.Equal(t, [2]int{1000, 0}, got["./program"])
	assert.Equal(t, [2]int{0, 50}, got["./program child"])
}

func TestARecipeWithOneLogKeepsProgramsApart(t *testing.T) {
	log := filepath.Join(record(t, "valgrind --trace-malloc=yes --trace-children=yes ./program 2>my.log", "exec"), "my.log")
	first, programs := blocks(t, trace.Selection{}, log)
	require.Len(t, programs, 2)
	second, _ := blocks(t, trace.Selection{Process: programs[1].Process}, log)
	assert.Equal(t, [][2]int{{500, 0}, {0, 50}}, [][2]int{first, second})
}

func TestRecipesThatLetAChildEmptyTheLogAreRefused(t *testing.T) {
	for _, commands := range []string{
		"valgrind --trace-malloc=yes --trace-children=yes --log-file=my.log ./program",
		`echo 'void mtrace(void); __attribute__((constructor)) void start(void) { mtrace(); }' | cc -shared -fPIC -xc - -o start.so
		MALLOC_TRACE=my.log LD_PRELOAD='libc_malloc_debug.so.0 ./start.so' ./program`,
	} {
		_, errs := heaplab(t, exitInput, filepath.Join(record(t, commands, "system"), "my.log"))
		assert.Contains(t, errs, "its parent's log")
	}
}
