package trace_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/bench/trace"
)

var tools = []string{"valgrind", "valgrind-3.27", "mtrace", "heaptrack", "heaptrack-raw"}

// sample returns a tool's log of testdata/calls.cc.
func sample(t testing.TB, tool string) string {
	t.Helper()
	text, err := os.ReadFile("testdata/calls." + tool)
	require.NoError(t, err)
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

// story tells a trace by sizes alone, as "+48 +100/64 48>96 -96 -100".
func story(tr *trace.Trace) string {
	var words []string
	for op := range tr.Ops() {
		switch {
		case op.Kind == trace.Realloc:
			words = append(words, fmt.Sprint(op.Old, ">", op.Size))
		case op.Kind == trace.Free:
			words = append(words, fmt.Sprint("-", op.Old))
		case op.Align != 8:
			words = append(words, fmt.Sprint("+", op.Size, "/", op.Align))
		default:
			words = append(words, fmt.Sprint("+", op.Size))
		}
	}
	return strings.Join(words, " ")
}

// skipped lists what a log lost, as "2 failed calls @7", without the asides.
func skipped(tr *trace.Trace) (list []string) {
	log, _ := tr.Log()
	for _, s := range log.Skipped {
		what, _, _ := strings.Cut(s.What, " (")
		list = append(list, fmt.Sprint(s.Count, " ", what, " @", s.Line))
	}
	return list
}

func TestEachToolsLogGivesTheProgramsCalls(t *testing.T) {
	// heaptrack logs neither memalign nor a resize to 0.
	const byHeaptrack = "+72704 +11 +12 -11 -12 +1200 +100 +210 +30 -30 +3000 +640 +60 +70 -640 +700 +136 -136 " +
		"+4 -4 +20 -20 +256 -256 +512 -512 -1200 -100 -70 -700 -60 -72704 -210 -3000"
	for tool, want := range map[string]struct {
		story   string
		counts  [3]int
		skipped []string
	}{
		// Its summary has 19 allocations and 18 frees: it counts the failed resize too.
		"valgrind": {
			"+72704 +11 +12 -11 12>1200 +100 +210 +30 30>3000 -3000 +640/64 +50/64 +60/4096 +70/256 640>700 " +
				"+4 -4 +20 -20 +256/128 -256 +512/128 -512 -1200 -100 -70 -700 -50 -60 -72704 -210",
			[3]int{15, 3, 14},
			[]string{"1 blocks of 0 bytes @13", "1 lines of other output @14", "5 failed calls @25", "78 frees of null @41"},
		},
		"mtrace": {
			"+1200 +100 +210 +30 30>3000 -3000 +640 +50 +60 +70 640>700 +136 -136 " +
				"+4 -4 +20 -20 +256 -256 +512 -512 -1200 -100 -70 -700 -50 -60 -210",
			[3]int{14, 2, 13},
			[]string{"1 frees of unknown blocks @2", "1 unknown blocks that were resized @4", "1 blocks of 0 bytes @7", "4 failed calls @18"},
		},
		// It gives valloc a result and no call.
		"valgrind-3.27": {
			"+72704 +11 +12 -11 12>1200 +100 +210 +30 30>3000 -3000 +640/64 +50/64 +70/256 640>700 " +
				"+4 -4 +20 -20 +256/128 -256 +512/128 -512 -1200 -100 -70 -700 -50 -72704 -210",
			[3]int{14, 3, 13},
			[]string{
				"1 blocks of 0 bytes @13", "1 lines of other output @14", "1 results whose call is not in the log @32",
				"5 failed calls @35", "78 frees of null @51", "1 frees of unknown blocks @58",
			},
		},
		// Its summary has 18 allocations and 2 leaks.
		"heaptrack": {byHeaptrack, [3]int{18, 0, 16}, []string{"1 blocks of 0 bytes @65"}},
		"heaptrack-raw": {
			byHeaptrack, [3]int{18, 0, 16},
			[]string{"1 blocks of 0 bytes @37", "1 frees missing from the log @44", "1 frees of unknown blocks @80"},
		},
	} {
		tr := read(t, sample(t, tool))
		log, ok := tr.Log()
		assert.True(t, ok && strings.HasPrefix(tool, log.Tool), tool)
		assert.Equal(t, want.story, story(tr), tool)
		assert.Equal(t, want.counts, [3]int{log.Allocs, log.Resizes, log.Frees}, tool)
		assert.Equal(t, want.skipped, skipped(tr), tool)
	}
}

// One C program makes 201 blocks and resizes 100. Valgrind's summary gives 301
// allocations and 342,600 bytes.
func TestThreeToolsAgreeOnOneProgram(t *testing.T) {
	const ownBlock = 72704 // that heaptrack's C++ library allocates
	var stories []string
	for tool, want := range map[string][2]int{"valgrind": {301, 342_600}, "mtrace": {301, 342_600}, "heaptrack": {302, 342_600 + ownBlock}} {
		tr, err := trace.Open("testdata/resizes." + tool + ".gz")
		require.NoError(t, err)
		var got [2]int
		for op := range tr.Ops() {
			got[0], got[1] = got[0]+int(min(op.Size, 1)), got[1]+int(op.Size)
		}
		assert.Equal(t, want, got, tool)
		if tool != "heaptrack" {
			stories = append(stories, story(tr))
		}
	}
	assert.Equal(t, stories[0], stories[1])
}

func TestOddLogs(t *testing.T) {
	long := strings.Repeat("x", 150_000)
	for name, c := range map[string]struct {
		text, story string
		skipped     []string
	}{
		"valgrind, threads": {
			"--1-- calloc(3,16)_Znwm(5)malloc(6) = 0x60\n--1--  = 0x30\n--1-- free(0x60)\n--1--  = 0x50\n--1-- _ZdlPvm(0x50)\n--1-- free(0x30)\n",
			"+6 +48 -6 +5 -5 -48", nil,
		},
		"valgrind, threads in resizes of null and to 0": {
			"--1-- realloc(0x0,7)malloc(9) = 0x90\n--1-- realloc(0x90,0)malloc(7) = 0x70\n--1-- free(0x90)\n--1--  = 0\n",
			"+9 +7 -9 -7", nil,
		},
		"valgrind, processes": {
			"--1-- malloc(1)--2-- malloc(20) = 0x20\n = 0x10\n--2-- free(0x10)\n--1-- malloc(2)--2-- malloc(20) = 0x30\n--1-- free(0x30)\n--1-- free(0x10)\n",
			"+1 +2 -2 -1", []string{"3 calls of other processes @1"},
		},
		"valgrind, output": {
			"make: free(0x10) = 0x1\n--1-- malloc(1)hello\n = 0x10\nfree(0x10)\n\n==1== free(0x10)\n--1-- REDIR: 0x4 (libc.so.6:free)\n" +
				long + "--1-- malloc(2) = 0x20\n--1-- free(0x20)\n",
			"+1 +2 -2 -1", []string{"2 lines of other output @1"},
		},
		"valgrind, time stamps": {"--00:00:00:01.781 14-- malloc(3) = 0x10\n", "+3 -3", nil},
		"valgrind, newer": {
			"--1-- realloc(0x0,5) = 0x50\n--1-- reallocarray(0x50,2,4) = 0x80\n--1--  = 0x80\n--1-- posix_memalign(al 64, size 9)\n" +
				"--1-- aligned_alloc(al 32, size 3) = 0x20\n--1-- realloc(0x80,0)realloc() with size 0\n==1== \n--1--  = 0x0\n",
			"+5 5>8 +3/32 -8 -3", []string{"1 calls whose result is not in the log @4"},
		},
		"valgrind, both forms of posix_memalign": {
			"--1-- posix_memalign(0x1FFEFFFD08, 64, 1000000) = 0x40\n--1-- posix_memalign(al 32, size 9) = 0x20\n--1-- posix_memalign(0x1FFEFFFD08, 3, 10) = 0\n",
			"+1000000/64 +9/32 -1000000 -9", []string{"1 failed calls @3"},
		},
		"valgrind, calls that are not understood": {
			"--1-- malloc(5)pvalloc(7) = 0x70\n--1--  = 0x50\n--1-- free(it)\n--1-- calloc(1,2,3) = 0x30\n--1-- free(0x50)\n--1-- in main(argc)\n",
			"+5 -5", []string{"3 calls that are not understood @1"},
		},
		"valgrind, a few NUL bytes of output": {"--1-- malloc(1) = 0x10\na\x00b\x00\n", "+1 -1", []string{"1 lines of other output @2"}},
		"valgrind, binary output on standard error": {
			"==1== Command: tar\n--1-- malloc(1) = 0x10\na\x00\x00\x00\x00\x00\x00\x00\x00--1-- free(0x10)\n", "+1 -1", []string{"1 lines with a run of NUL bytes @3"},
		},
		"valgrind, its own debugging output": {
			"--1-- summarise_context(loc_start = 0x10): cannot summarise(why=1):\n--1-- malloc(1) = 0x10\n", "+1 -1", nil,
		},
		"mtrace, padded with zeros":             {"+ 0xa0 0x1\n\x00\x00\x00\x00\x00\x00\x00\x00\x00", "+1 -1", []string{"1 a last line cut short @2"}},
		"mtrace, a call that is not understood": {"+ 0xa0 0x1\n@ [0x1] * 0xa0\n", "+1 -1", []string{"1 calls that are not understood @2"}},
		"valgrind, macOS": {
			"--1-- malloc_zone_malloc(0x1, 5) = 0x50\n--1-- zone_calloc(0x1, 2,3) = 0x60\n--1-- zone_realloc(0x1,0x50,7) = 0x70\n" +
				"--1-- zone_memalign(0x1, al 16, size 4) = 0x40\n--1-- malloc_zone_free(0x1, 0x60)\n",
			"+5 +6 5>7 +4/16 -6 -7 -4", nil,
		},
		"valgrind, a double free and a crash": {
			"--1-- malloc(1) = 0x10\n--1-- free(0x10)\n--1-- free(0x10)\n--1-- malloc(2)\n",
			"+1 -1", []string{"1 frees of unknown blocks @3", "1 calls whose result is not in the log @4"},
		},
		"mtrace, a resize that is logged late": {
			"+ 0xa0 0x1\n+ 0xa0 0x2\n< 0xa0\n> 0xb0 0x3\n- 0xa0\n- 0xb0\n", "+1 +2 1>3 -2 -3", nil,
		},
		"mtrace, lost frees": {
			"+ 0xa0 0x1\n+ 0xa0 0x2\n+ 0xa0 0x3\n- 0xa0\n", "+1 +2 -1 +3 -3 -2", []string{"2 frees missing from the log @2"},
		},
		"mtrace, resizes of size 0": {"+ 0xa0 0\n< 0xa0\n> 0xa0 0x5\n< 0xa0\n> 0xa0 0\n- 0xa0\n", "+5 -5", []string{"2 blocks of 0 bytes @1"}},
		"mtrace, halves of resizes": {
			"> 0xa0 0x1\n< 0xa0\n- 0xa0\n< 0xb0\n", "+1 -1",
			[]string{"1 unknown blocks that were resized @1", "2 calls whose result is not in the log @2"},
		},
		"mtrace, callers and output": {
			"= Start\n@ ./my [#1] prog:(" + long + "+1c)[0x1] + 0xa0 0x1\n+ 1 2\n@ [0x1] - 0xa0\n= End\n", "+1 -1", []string{"1 lines of other output @3"},
		},
		"heaptrack, kinds": {
			"v 10400 3\nA\ns 249f0 " + long + "\na 5 1\n+ 0\na b 1\n+ 1\n+ 0\nhello\n- 0\n- 1\n- 1\n- 9\n",
			"+5 +11 +5 -5 -11 -5", []string{"1 lines of other output @9", "2 frees of unknown blocks @12"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			tr := read(t, c.text)
			assert.Equal(t, c.story, story(tr))
			assert.Equal(t, c.skipped, skipped(tr))
		})
	}
}

func TestHeaptrackFreesTheNewestOfAKind(t *testing.T) {
	assert.Equal(t, "1\n2\n4\n10\na 0 5\na 1 5\nf 1\nf 0\n", written(t, read(t, "v 10400 3\na 5 1\n+ 0\n+ 0\n- 0\n- 0\n")))
}

func TestUntidyLogsReadAsTheCleanOnes(t *testing.T) {
	for _, tool := range tools {
		text := sample(t, tool)
		windows := "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")
		for name, file := range map[string]string{
			"gzip":         gzipped(text),
			"Windows":      windows,
			"UTF-16":       inUTF16(windows, binary.LittleEndian),
			"padded":       strings.ReplaceAll(text, "\n", " \n\n\t"),
			"output first": "Größe: 7\n" + text,
		} {
			tr, err := trace.Read(iotest.HalfReader(strings.NewReader(file)), "")
			require.NoError(t, err, "%s, %s", tool, name)
			assert.Equal(t, story(read(t, text)), story(tr), "%s, %s", tool, name)
		}
	}
}

func TestALogThatIsCutShortKeepsItsWholeLines(t *testing.T) {
	for _, tool := range tools {
		text := sample(t, tool)
		for end := len(text) * 2 / 3; end < len(text); end += 41 {
			whole := text[:strings.LastIndexByte(text[:end], '\n')+1]
			tr := read(t, text[:end])
			require.Equal(t, story(read(t, whole)), story(tr))
			note := fmt.Sprint("1 a last line cut short @", strings.Count(whole, "\n")+1)
			require.Equal(t, len(whole) < end, slices.Contains(skipped(tr), note), "%s, %d bytes", tool, end)
		}
		file := gzipped(text)
		assert.Contains(t, fmt.Sprint(skipped(read(t, file[:len(file)-20]))), "a last line cut short")
	}
}

func TestLongLinesSurviveTheBuffersEdge(t *testing.T) {
	const first, call = "= Start\n", "] + 0x10 0x5\r\n"
	for length := 64<<10 - 30; length < 64<<10; length++ {
		tr := read(t, first+strings.Repeat("x", length)+call+"- 0x20\n")
		require.Equal(t, "+5 -5", story(tr))
		require.Equal(t, []string{"1 frees of unknown blocks @3"}, skipped(tr))
	}
}

func TestLogsThatCannotBeReadSayWhy(t *testing.T) {
	damaged := []byte(gzipped(sample(t, "mtrace")))
	damaged[len(damaged)-8]++
	hole := strings.Repeat("\x00", 100_000)
	for text, want := range map[string]string{
		"\x28\xb5\x2f\xfd\x04":                                   "1: the file is compressed with zstd: unpack it first with zstd -d FILE",
		"\xfd7zXZ\x00":                                           "1: the file is compressed with xz",
		"==1== Memcheck\n==1== \n":                               "2: the valgrind log has no calls: run valgrind with --trace-malloc=yes",
		"= Start\n= End\n":                                       "2: the mtrace log has no calls",
		"v 20000 4\n":                                            "1: the file has version 4 of heaptrack's format",
		"v 10400 3\na 5 1\n+ 1\n":                                `3: allocation of kind 1, which no "a" line defines`,
		"v 10400 3\na 5 1\nv 10400 3\n":                          "3: the file mixes two of heaptrack's recordings",
		"v 10400 3\na 5 1\n+ 5 1 a0\n":                           "3: the file mixes",
		"v 10400 3\n+ 5 1 a0\na 5 1\n+ 0\n":                      "3: the file mixes",
		"= Start\n+ 0x10 0x1\n@ ./a= Start\n":                    "3: the file mixes two of mtrace's recordings",
		"= Start\n+ 0x10 0x1\n" + hole + "- 0x10\n":              "3: the file has a run of NUL bytes, as when a child process truncates",
		"--2-- malloc(1) = 0x10\n" + hole + "--1-- free(0x10)\n": "2: the file has a run of NUL bytes",
		"==2== Command: ls\n==2== Parent PID: 1\n" + hole + "\n": "3: the file has a run of NUL bytes",
		hole + "+ 0x10 0x1\n":                                    "1: the file has a run of NUL bytes",
		"==2== Command: ls\n==2== Parent PID: 1\n--2-- malloc(1) = 0x10\n--2-- fr--1-- free(0x10)\n": "4: a child process has written over",
		"hello\n":       `1: unknown operation "hello": want a, r or f, or a log of valgrind, mtrace or heaptrack`,
		string(damaged): "39: gzip: invalid checksum",
	} {
		_, err := trace.Read(strings.NewReader(text), "t.log")
		assert.ErrorContains(t, err, "trace: t.log:"+want, "%.60q", text)
	}
	broken := errors.New("disk on fire")
	_, err := trace.Read(io.MultiReader(strings.NewReader("+ 0x10 0x1\n"), iotest.ErrReader(broken)), "t.log")
	assert.ErrorIs(t, err, broken)
}

// checkAnyLog also holds that the counts of calls explain the trace.
func checkAnyLog(t *testing.T, file string) {
	tr := checkAnyFile(t, file)
	if tr == nil {
		return
	}
	if log, ok := tr.Log(); ok {
		blocks := log.Allocs
		for _, s := range log.Skipped {
			if s.What == "blocks of 0 bytes" {
				blocks -= s.Count
			}
		}
		require.Equal(t, 2*blocks+log.Resizes, tr.Len())
		require.LessOrEqual(t, log.Frees, log.Allocs)
	}
	read := slices.DeleteFunc(tr.Programs(), func(p trace.Program) bool { return !p.Read })
	require.Len(t, read, min(len(tr.Programs()), 1))
}

// Few addresses make every kind of collision, while the table of them grows.
func TestCallsInAnyOrderGiveAValidTrace(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var text strings.Builder
	for i := range 3000 {
		address := func() uint64 { return 1 + r.Uint64N(uint64(5+i/10)) | r.Uint64N(8)/7<<63 }
		switch size := r.IntN(4); r.IntN(3) {
		case 0:
			fmt.Fprintf(&text, "+ %#x %#x\n", address(), size)
		case 1:
			fmt.Fprintf(&text, "- %#x\n", address())
		default:
			fmt.Fprintf(&text, "< %#x\n> %#x %#x\n", address(), address(), size)
		}
	}
	assert.Greater(t, read(t, text.String()).Slots(), 200)
	checkAnyLog(t, text.String())
}

func fuzzLog(f *testing.F, first string, tools ...string) {
	for _, tool := range tools {
		// Short seeds mutate faster.
		for lines := range slices.Chunk(strings.SplitAfter(sample(f, tool), "\n")[1:], 20) {
			f.Add(strings.Join(lines, ""))
		}
	}
	f.Add(family)
	f.Fuzz(func(t *testing.T, rest string) { checkAnyLog(t, first+rest) })
}

func FuzzValgrind(f *testing.F)  { fuzzLog(f, "==1== \n", "valgrind", "valgrind-3.27") }
func FuzzMtrace(f *testing.F)    { fuzzLog(f, "= Start\n", "mtrace") }
func FuzzHeaptrack(f *testing.F) { fuzzLog(f, "v 10400 3\n", "heaptrack", "heaptrack-raw") }
