//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bench"
	"github.com/heapwright/heapwright/bench/trace"
)

const small = "a 0 32\na 1 30\nf 0\na 2 50\n"

// lab is the command with its streams in memory, and the small trace as input.
type lab struct {
	command
	out, errs strings.Builder
}

func newLab() *lab {
	l := new(lab)
	l.command = command{strings.NewReader(small), &l.out, &l.errs, false, bench.Designs()}
	return l
}

func heaplab(t *testing.T, wantExit int, args ...string) (stdout, stderr string) {
	t.Helper()
	l := newLab()
	require.Equal(t, wantExit, l.run(t.Context(), args), "%v: %s", args, l.errs.String())
	return l.out.String(), l.errs.String()
}

func file(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func contents(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

func designNames(t *testing.T, args ...string) (names []string) {
	t.Helper()
	o, err := parseOptions(args, bench.Designs())
	require.NoError(t, err)
	for _, d := range o.designs {
		names = append(names, d.Name)
	}
	return names
}

func TestWithNoArgumentsItReplaysSQLiteThroughEveryDesign(t *testing.T) {
	// So short a budget ends each design at the clock's next tick, and the run must go on.
	out, errs := heaplab(t, exitOK, "-budget", "1ns")
	assert.Empty(t, errs, "a pipe gets no progress")
	assert.True(t, strings.HasPrefix(out, "sqlite: 430,475 operations, at most 21.6 MiB live"), out)
	for _, d := range bench.Designs() {
		assert.Equal(t, !isPolicy(d.Name), regexp.MustCompile(`(\n|[:;] )`+d.Name+" ").MatchString(out), d.Name)
	}
	assert.Regexp(t, `\nDid not finish.* implicit \(too slow: \d+% of the trace in 1ns\)`, out)
	assert.Regexp(t, `\nDid not finish.* pool \(cannot serve: one block size`, out)
}

func TestFlagsChooseDesignsAndPolicies(t *testing.T) {
	assert.Equal(t, []string{"go", "buddy", "bump", "bump:plain"}, designNames(t, "-designs", "Buddy, bump*,go", "-designs=bump"))
	assert.Equal(t, []string{"go", "implicit:best", "explicit:best"}, designNames(t, "x.rep", "-designs", "*:best"))
	assert.Len(t, designNames(t, "-designs", "all"), len(bench.Designs()))
}

func TestFlagsMayFollowFiles(t *testing.T) {
	o, err := parseOptions([]string{"a", "-json", "-", "-heap", "64k", "--", "-seed", "-x"}, bench.Designs())
	require.NoError(t, err)
	assert.Equal(t, []any{[]string{"a", "-", "-seed", "-x"}, true, uintptr(64 << 10)}, []any{o.files, o.json, o.config.Heap})
	assert.Empty(t, o.workloads)
}

func TestJSONHasFiguresOnlyWhereTheyWereMeasured(t *testing.T) {
	out, errs := heaplab(t, exitOK, "-json", "-designs", "linkedlist", "-heap", "1MiB", "-budget", "1m", "-", file(t, "huge.rep", "a 0 1099511627776"))
	assert.Empty(t, errs)
	var doc struct {
		Traces []struct {
			Name    string
			Peak    uint64 `json:"peak_live_bytes"`
			Results []map[string]any
		}
	}
	require.NoError(t, json.Unmarshal([]byte(out), &doc))
	first := doc.Traces[0]
	assert.Equal(t, []any{"stdin", uint64(80)}, []any{first.Name, first.Peak})
	ns := first.Results[1]["ns_per_op"].(float64)
	assert.Equal(t, map[string]any{
		"design": "linkedlist", "outcome": "ok", "ns_per_op": ns, "ratio_to_go": ns / first.Results[0]["ns_per_op"].(float64),
		"peak_footprint_bytes": 128.0, "utilisation": 0.625, "internal_fragmentation": 0.125, "external_fragmentation": 0.25,
	}, first.Results[1])
	assert.Equal(t, map[string]any{"design": "go", "outcome": "out of memory", "detail": "at operation 1, in a heap of 1 MiB"}, doc.Traces[1].Results[0])
}

func TestTheSeedReachesTheWorkloads(t *testing.T) {
	heading := func(seed string) string {
		out, _ := heaplab(t, exitOK, "-workloads", "fifo", "-designs", "go", "-budget", "1ns", "-seed", seed)
		return strings.SplitN(out, "\n", 2)[0]
	}
	assert.NotEqual(t, heading("1"), heading("2"))
}

func TestBadUsageSaysWhy(t *testing.T) {
	for args, want := range map[string]string{
		"-nope":                "not defined: -nope",
		"-designs tlsf":        `no design matches "tlsf"`,
		"-designs [":           `no design matches "["`,
		"-workloads lua":       `no workload matches "lua"`,
		"-heap lots":           "want a size such as",
		"-budget -1s":          "the budget is negative",
		"-budget 5":            `"5" for flag -budget: it needs a unit, as in 5s or 5ms`,
		"-budget 0.5":          "it needs a unit, as in 0.5s",
		"-budget soon":         "want a time with a unit",
		"-save my.log":         `ends in .rep or .rep.gz, and "my.log" does not`,
		"-save my.rep":         "-save takes one trace, not 0",
		"-save my.rep a b":     "-save takes one trace, not 2",
		"-save my.rep -json a": "-save replays nothing",
		"-first -1":            "-first is negative",
		"-process 7":           "-process needs a log",
		"- -":                  "standard input can be read only once",
		"-html my.rep.gz":      `"my.rep.gz" does not look like one`,
		"-html -json":          `"-json" does not look like one`,
		"-html same -svg same": "name the same file",
		"-html x -designs all" + strings.Repeat(" t", 20): "choose fewer designs or traces",
	} {
		out, errs := heaplab(t, exitUsage, strings.Fields(args)...)
		assert.Empty(t, out)
		assert.Contains(t, errs, want)
	}
}

func TestBadFilesStopItBeforeAnyWorkAndLoseNothing(t *testing.T) {
	good, old, dir := file(t, "good.txt", small), file(t, "old.html", "kept"), t.TempDir()
	for want, args := range map[string][]string{
		"bad.rep:3: free of id 0":  {"-html", old, "-svg", filepath.Join(dir, "new.svg"), good, file(t, "bad.rep", "a 0 8\nf 0\nf 0")},
		"missing.rep":              {filepath.Join(dir, "missing.rep")},
		"allocates nothing":        {file(t, "null.rep", "f -1")},
		"nowhere":                  {"-html", filepath.Join(dir, "nowhere", "r.html"), good},
		"will not be written over": {"-html", good, good},
	} {
		out, errs := heaplab(t, exitInput, args...)
		assert.Empty(t, out)
		assert.Contains(t, errs, want)
	}
	assert.Equal(t, small+"kept", contents(t, good)+contents(t, old))
	assert.NoFileExists(t, filepath.Join(dir, "new.svg"))
}

const realLog = "../trace/testdata/calls.valgrind"

func TestALogsHeadingSaysWhatWasSkipped(t *testing.T) {
	out, errs := heaplab(t, exitOK, "-designs", "go", "-heap", "1MiB", realLog)
	assert.Empty(t, errs)
	heading, _, _ := strings.Cut(out, "\n\n")
	assert.Equal(t, realLog+`: 31 operations, at most 75.4 KiB live, in a heap of 1 MiB
  Program: ./calls, in process 14176
  From valgrind: allocations 15, resizes 3, frees 14
  Skipped blocks of 0 bytes: 1, from line 13
  Skipped lines of other output: 1, from line 14
  Skipped failed calls: 5, from line 25
  Skipped frees of null: 78, from line 41
  The trace is too short for its times to rank the designs.`, heading)

	out, _ = heaplab(t, exitOK, "-designs", "go", "-json", file(t, "m.log", "= Start\n+ 0x10 0x8\n+ (nil) 0x9\n"), "-")
	var doc struct {
		Traces []struct{ Log json.RawMessage }
	}
	require.NoError(t, json.Unmarshal([]byte(out), &doc))
	assert.JSONEq(t, `{"tool": "mtrace", "allocations": 1, "resizes": 0, "frees": 0,
		"skipped": [{"what": "failed calls", "count": 1, "first_line": 3}]}`, string(doc.Traces[0].Log))
	assert.Nil(t, doc.Traces[1].Log)
}

func TestTheHeadingNamesEachProgramAndAFlagChoosesOne(t *testing.T) {
	const text = "==7== Command: ./wrapper\n--7-- free(0x0)\n--8-- malloc(1) = 0x10\n==7== Command: ./program\n--7-- malloc(3) = 0x10\n--7-- free(0x10)\n"
	log := file(t, "my.log", text)
	_, errs := heaplab(t, exitInput, log)
	assert.Contains(t, errs, "allocates nothing in process 7: try -process 7.2")

	out, _ := heaplab(t, exitOK, "-designs", "go", "-process", "8", log)
	assert.Contains(t, out, `
  Program: an unnamed program, in process 8
  Not read: ./program (calls: 2); -process 7.2 reads it
  Not read: ./wrapper (calls: 1); -process 7 reads it
  From valgrind: allocations 1, resizes 0, frees 0
`)
	out, _ = heaplab(t, exitOK, "-designs", "go", "-process", "8", file(t, "many.log", strings.Repeat(text, 4)))
	assert.Contains(t, out, "Not read: 3 more; -json lists them")
}

func TestFirstCutsFilesAndWorkloads(t *testing.T) {
	out, _ := heaplab(t, exitOK, "-designs", "go", "-first", "3", "-workloads", "fifo", "-")
	assert.Regexp(t, `(?s)^fifo: 4 operations.*Stopped after the first 3 .*\nstdin: 4 operations, at most 62 B live.*Stopped after`, out)
	out, _ = heaplab(t, exitOK, "-designs", "go", "-first", "100", "-")
	assert.NotContains(t, out, "Stopped")
}

func TestACutIsNotedWhateverIsLiveThere(t *testing.T) {
	out, _ := heaplab(t, exitOK, "-designs", "go", "-first", "2", file(t, "cut.rep", "a 0 8\nf 0\na 0 8\n"))
	assert.Contains(t, out, "Stopped after the first 2 ")
	out, _ = heaplab(t, exitOK, "-designs", "go", "-first", "3", file(t, "leaky.rep", "a 0 8\na 1 8\n"))
	assert.NotContains(t, out, "Stopped")
}

func TestALogThatCannotShowAnExecSaysSo(t *testing.T) {
	const quiet = "--7-- malloc(3) = 0x10\n"
	out, _ := heaplab(t, exitOK, "-designs", "go", file(t, "quiet.log", quiet))
	assert.Contains(t, out, "Warning: the log names no program")
	out, _ = heaplab(t, exitOK, "-designs", "go", file(t, "my.log", "==7== Command: ./program\n"+quiet))
	assert.NotContains(t, out, "Warning")
}

func TestTheRefusalOfALongTraceNamesTheFlagThatCutsIt(t *testing.T) {
	l := newLab()
	l.stdin = iotest.ErrReader(trace.ErrTooLong)
	assert.Equal(t, exitInput, l.run(t.Context(), []string{"-"}))
	assert.Contains(t, l.errs.String(), "-first 1000000")
}

func TestALogIsSavedAsTheSameTrace(t *testing.T) {
	want, err := trace.Open(realLog)
	require.NoError(t, err)
	for name, start := range map[string]string{"my.rep": "1\n", "my.REP.GZ": "\x1f\x8b"} {
		path := file(t, name, strings.Repeat("longer than the trace", 100))
		out, _ := heaplab(t, exitOK, "-save", path, realLog)
		assert.Contains(t, out, ": 31 operations, at most 75.4 KiB live, saved as "+path+"\n  Program: ./calls")
		assert.NotContains(t, out, "ns/op")
		assert.Equal(t, start, contents(t, path)[:2])
		got, err := trace.Open(path)
		require.NoError(t, err)
		assert.Equal(t, slices.Collect(want.Ops()), slices.Collect(got.Ops()))
	}
}

func TestSavingLosesNothing(t *testing.T) {
	path := file(t, "my.rep", small)
	_, errs := heaplab(t, exitInput, "-save", path, path)
	assert.Contains(t, errs, "will not be written over")
	_, errs = heaplab(t, exitInput, "-save", path, file(t, "log.zst", "\x28\xb5\x2f\xfd"))
	assert.Contains(t, errs, "zstd -d FILE")
	assert.Equal(t, small, contents(t, path))
}

func TestAFailedDesignSetsTheExitCodeAndTheRunGoesOn(t *testing.T) {
	l := newLab()
	l.designs = append(l.designs, bench.NewDesign("broken", "", func(alloc.Source) (alloc.Allocator, error) { return nil, errors.New("no") }))
	assert.Equal(t, exitFailed, l.run(t.Context(), []string{"-designs", "broken,bump", "-budget", "1m", "-"}))
	assert.Regexp(t, `\nbump +\d.*\n\nFAILED: broken: no\n`, l.out.String())
}

func TestAnInterruptKeepsWhatWasMeasured(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	l := newLab()
	l.designs = append(l.designs, bench.NewDesign("last", "", func(alloc.Source) (alloc.Allocator, error) {
		interrupt()
		return nil, ctx.Err()
	}))
	assert.Equal(t, exitInterrupted, l.run(ctx, []string{"-designs", "last,bump", "-budget", "1m", "-", file(t, "next.rep", small)}))
	assert.Regexp(t, `\ngo +\d.*\n\nDid not finish.* last \(interrupted: [^;]*\)\n`, l.out.String())
	assert.NotContains(t, l.out.String(), "next.rep")
}

func TestOutputThatCannotBeWrittenIsAnError(t *testing.T) {
	r, w := io.Pipe()
	r.Close()
	for _, args := range []string{"-h", "-designs go -", "-json -designs go -"} {
		l := newLab()
		l.stdout = w
		assert.Equal(t, exitInput, l.run(t.Context(), strings.Fields(args)))
	}
}

func TestATerminalGetsProgressThatIsErased(t *testing.T) {
	l := newLab()
	l.terminal = true
	require.Equal(t, exitOK, l.run(t.Context(), []string{"-designs", "bump", "-"}))
	assert.Regexp(t, `\r\[2/2\] bump on stdin +\r\r {78}\r$`, l.errs.String())
	assert.NotContains(t, l.out.String(), "\r")
	assert.Equal(t, `"\x1b[2J"`, printable("\x1b[2J"))

	f, err := os.Open(file(t, "plain", ""))
	require.NoError(t, err)
	defer f.Close()
	assert.False(t, isTerminal(f))
}

func TestAHeapLargerThanTheMachineIsCutDown(t *testing.T) {
	_, errs := heaplab(t, exitOK, "-heap", "1EiB", "-designs", "bump", "-")
	assert.Contains(t, errs, "a quarter of this machine's memory")
}

func TestPicturesAreWrittenBesideTheTable(t *testing.T) {
	page, picture := file(t, "r.html", "old"), filepath.Join(t.TempDir(), "r.svg")
	out, _ := heaplab(t, exitOK, "-designs", "bump", "-budget", "1m", "-html", page, "-svg", picture, "-")
	assert.Contains(t, out, "\nbump ")
	assert.Contains(t, contents(t, page), "Map of bump's addresses")
	assert.Contains(t, contents(t, picture), ">bump</text>")
}

func TestHelpAndManualNameEveryFlagAndTheExamplesParse(t *testing.T) {
	help, _ := heaplab(t, exitOK, "-h")
	manual := contents(t, "../../docs/heaplab.md")
	new(options).flags().VisitAll(func(f *flag.Flag) {
		assert.Contains(t, help, "\n  -"+f.Name)
		assert.True(t, strings.Contains(manual, "| `-"+f.Name), f.Name)
	})
	examples := 0
	for line := range strings.Lines(help + manual) {
		line = strings.TrimPrefix(strings.TrimSpace(line), "go run ./bench/")
		if args, ok := strings.CutPrefix(line, "heaplab -"); ok && !strings.HasPrefix(args, "h ") {
			args, _, _ = strings.Cut(args, "  ")
			_, err := parseOptions(strings.Fields("-"+strings.ReplaceAll(args, "'", "")), bench.Designs())
			assert.NoError(t, err, line)
			examples++
		}
	}
	assert.Greater(t, examples, 6)

	list, _ := heaplab(t, exitOK, "-list")
	assert.Regexp(t, `(?s)\n  bump +a cursor.*\n    bump:plain .*longlived`, list)
}

func TestTheLegendFollowsTheFirstTable(t *testing.T) {
	path := filepath.Join(t.TempDir(), "small.rep")
	require.NoError(t, os.WriteFile(path, []byte("a 0 8\n"), 0o600))
	out, _ := heaplab(t, 0, "-heap", "64KiB", "-designs", "bump", "-workloads", "lifo", path, path)
	before, after, _ := strings.Cut(out, "small.rep")
	assert.NotContains(t, before, "Columns", "no design finished")
	assert.Equal(t, 1, strings.Count(after, "Columns"))
}
