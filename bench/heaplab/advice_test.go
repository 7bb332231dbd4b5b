//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/heapwright/heapwright/bench"
)

func scored(design string, ns float64, kib uint64) bench.Result {
	return bench.Result{Design: design, Outcome: bench.OK, NsPerOp: ns, Footprint: kib << 10, Utilisation: 90 / float64(kib)}
}

var scores = []bench.Result{
	scored("go", 100, 300),
	scored("offheap", 20, 150),
	scored("linkedlist", 50, 100),
	scored("segregated", 12, 102),
	scored("slab", 11, 103),
	scored("fixedblock", 10, 180),
	{Design: "bump", Outcome: bench.OK, NsPerOp: 1, Footprint: 1, Detail: "timed on a fresh heap"},
	{Design: "implicit", Outcome: bench.TooSlow, Detail: "7% of the trace in 1s"},
	{Design: "pool", Outcome: bench.CannotServe, Detail: "one block size"},
}

func TestAdviceNamesAPickForEachGoalAndSaysWhy(t *testing.T) {
	designs := []bench.Design{{Name: "fixedblock", About: "classes"}, {Name: "segregated", About: "lists"}, {Name: "offheap", About: "spans"}}
	assert.Equal(t, `
What to pick for this trace:
  For speed: fixedblock (classes)
    It holds 180 KiB, and 50.0% of that is the program's data. It takes 10% of the time of Go's heap.
  For memory: segregated (lists)
    It holds 102 KiB, and 88.2% of that is the program's data. It takes 12% of the time of Go's heap.
  For goroutines that share it: offheap (spans)
    It holds 150 KiB, and 60.0% of that is the program's data. It takes 20% of the time of Go's heap.
`, advice(scores, designs, true))
}

func TestAdviceSaysOnlyWhatTheFiguresSupport(t *testing.T) {
	picks := func(timesRank bool, results ...bench.Result) []string {
		return regexp.MustCompile(`For [^(]*\w`).FindAllString(advice(results, bench.Designs(), timesRank), -1)
	}
	assert.Equal(t, []string{"For memory: linkedlist"}, picks(false, scores...))
	assert.Equal(t, []string{"For speed: go", "For memory: buddy"}, picks(true, scored("go", 5, 300), scored("buddy", 9, 100)))
	assert.Empty(t, picks(true, scores[0], scores[6], scores[7]))
	assert.NotContains(t, advice(scores, bench.Designs(), false), "time")
}

func TestDesignsThatDidNotFinishShareOneLineUnderTheTable(t *testing.T) {
	assert.Equal(t, bench.Table(scores[:7])+
		"\nDid not finish, which is not an error: implicit (too slow: 7% of the trace in 1s); pool (cannot serve: one block size)\n", table(scores))
}

func TestARunEndsWithOneLegendAndAdviceForEachTrace(t *testing.T) {
	out, _ := heaplab(t, exitOK, "-designs", "bump", "-budget", "1m", "-", file(t, "next.rep", small))
	assert.Regexp(t, `(?s)^stdin: .*What to pick.*next.rep: .*What to pick`, out)
	assert.Equal(t, 1, strings.Count(out, legend))
	for _, column := range regexp.MustCompile(`  +`).Split(strings.TrimSpace(bench.Table(nil)), -1)[1:] {
		assert.Contains(t, legend, "\n  "+column+" ")
	}
}
