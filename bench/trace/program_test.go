package trace_test

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/bench/trace"
)

// family is a script that forks, and then becomes another program.
const family = `==7== Command: ./wrapper
==7== Parent PID: 6
--7-- malloc(1) = 0x10
--8-- malloc(2) = 0x20
--7-- malloc(9)
==7== Command: ./program -v
==7== Parent PID: 6
--7-- malloc(3) = 0x10
--8-- free(0x20)
--7-- malloc(4) = 0x20
--7-- free(0x10)
`

func TestOneProgramOfALogIsRead(t *testing.T) {
	for process, want := range map[string]struct {
		index int
		story string
	}{"": {0, "+1 -1"}, "7": {0, "+1 -1"}, "8": {1, "+2 -2"}, "7.2": {2, "+3 +4 -3 -4"}} {
		tr, err := trace.Selection{Process: process}.Read(strings.NewReader(family), "")
		require.NoError(t, err)
		programs := []trace.Program{
			{Process: "7", Command: "./wrapper", Calls: 2}, {Process: "8", Calls: 2}, {Process: "7.2", Command: "./program -v", Calls: 3},
		}
		programs[want.index].Read = true
		assert.Equal(t, programs, tr.Programs())
		assert.Equal(t, want.story, story(tr))
	}
}

func TestAProcessThatIsNotThereIsAnError(t *testing.T) {
	for text, want := range map[string]string{
		family:                  `no calls of process "9", only of 7, 8, 7.2`,
		"= Start\n+ 0x10 0x1\n": "only in a log of valgrind",
		"a 0 1\n":               "only in a log of valgrind",
		strings.Repeat("==1== Command: a\n--1-- free(0x0)\n", 20): "1.10, and more",
	} {
		_, err := trace.Selection{Process: "9"}.Read(strings.NewReader(text), "")
		assert.ErrorContains(t, err, want)
	}
}

func TestEachToolsLogNamesItsProgram(t *testing.T) {
	for _, tool := range tools {
		programs := read(t, sample(t, tool)).Programs()
		require.Len(t, programs, 1, tool)
		assert.Equal(t, "./calls", programs[0].Command, tool)
	}
	long := read(t, "==1== Command: "+strings.Repeat("x", 999)+"\n--1-- free(0x0)\n")
	assert.Equal(t, strings.Repeat("x", 200)+"...", long.Programs()[0].Command)
	assert.Empty(t, read(t, "@ /lib/libc.so.6:[0x1] + 0x10 0x1\n").Programs())
}

func TestTheFirstOperationsAreReadWithoutTheRest(t *testing.T) {
	texts := []string{written(t, read(t, sample(t, "valgrind")))}
	for _, tool := range tools {
		texts = append(texts, sample(t, tool))
	}
	for _, text := range texts {
		const first = 6
		file := io.MultiReader(strings.NewReader(text), iotest.ErrReader(io.ErrNoProgress))
		tr, err := trace.Selection{First: first}.Read(file, "")
		require.NoError(t, err)
		assert.True(t, tr.Truncated())
		assert.Equal(t, ops(read(t, text))[:first], ops(tr)[:first])
		for _, op := range ops(tr)[first:] {
			assert.Equal(t, trace.Free, op.Kind)
		}
	}
}

func TestLogsThatAreJoinedInAnyOrderAreNotDamaged(t *testing.T) {
	tr := read(t, "==2== Command: child\n==2== Parent PID: 1\n--2-- free(0x0)\n==1== Memcheck\n==1== Command: parent\n--1-- free(0x0)\n")
	assert.Len(t, tr.Programs(), 2)
}
