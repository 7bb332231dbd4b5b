package trace

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/linkedlist"
)

// endless repeats a text for ever, as a gzip bomb all but does.
type endless struct {
	text string
	at   int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.at:])
	e.at = (e.at + n) % len(e.text)
	return n, nil
}

// To be quick, each case starts its counter just short of the limit.
func TestEndlessInputStopsAtALimit(t *testing.T) {
	const left = 1000
	for name, c := range map[string]struct {
		text  string
		start func(*parser, *lines)
		want  error
	}{
		"one line":      {"x", func(*parser, *lines) {}, errLongLine},
		"zeros":         {"\x00", func(*parser, *lines) {}, errLongLine},
		"blank lines":   {"\n", func(_ *parser, l *lines) { l.number = maxLines - left }, errTooManyLines},
		"comments":      {"# comment\n", func(_ *parser, l *lines) { l.bytes = maxBytes - left }, errTooManyBytes},
		"frees of null": {"f -1\n", func(p *parser, _ *lines) { p.seen = maxOps - left }, errTooManyOps},
		"operations":    {"a 0 1\nf 0\n", func(p *parser, _ *lines) { p.trace.len = maxOps - left }, errTooManyOps},
	} {
		t.Run(name, func(t *testing.T) {
			in, err := newLines(io.LimitReader(&endless{text: strings.Repeat(c.text, 100)}, 1<<20))
			require.NoError(t, err)
			p := newParser()
			c.start(p, in)
			assert.Equal(t, c.want, p.parse(in))
		})
	}
}

func TestAnEndlessLogStopsAtALimit(t *testing.T) {
	const left = 1000
	lines := func(l *ledger) { l.in.number = maxLines - left }
	bytes := func(l *ledger) { l.in.bytes = maxBytes - 4*bufferSize }
	calls := func(l *ledger) { l.calls = maxOps - left }
	ops := func(l *ledger) { l.trace.len = maxOps - left }
	for name, c := range map[string]struct {
		first, text string
		start       func(*ledger)
		want        error
	}{
		"one line":      {"= Start\n", "x", bytes, errTooManyBytes},
		"other output":  {"= Start\n", "x\n", lines, errTooManyLines},
		"frees of null": {"", "--1-- free(0x0)\n", calls, errTooManyOps},
		"no results":    {"", "--1-- malloc(1)\n", calls, errTooManyOps},
		"one address":   {"", "+ 0x10 0x1\n", ops, errTooManyOps},
		"one kind":      {"v 10400 3\na 8 1\n", "+ 0\n", ops, errTooManyOps},
	} {
		t.Run(name, func(t *testing.T) {
			rest := io.LimitReader(&endless{text: strings.Repeat(c.text, 100)}, 1<<20)
			in, err := newLines(io.MultiReader(strings.NewReader(c.first), rest))
			require.NoError(t, err)
			f, ok := recognise(in.window)
			require.True(t, ok)
			l := newLedger(in)
			c.start(l)
			assert.Equal(t, c.want, f.parse(l))
		})
	}
	assert.Equal(t, errTooManyOps, (&heaptrack{numKinds: maxOps}).define(8))

	var forks strings.Builder
	for id := range maxPrograms + 2 {
		fmt.Fprintf(&forks, "--%d-- free(0x0)\n", id)
	}
	_, err := Read(strings.NewReader(forks.String()), "")
	assert.ErrorIs(t, err, errTooManyPrograms)
	for _, err := range []error{errTooManyOps, errTooManyLines, errTooManyBytes, errTooManyPrograms} {
		assert.ErrorIs(t, err, ErrTooLong)
	}
}

func TestRecorderServesOnPastTheLimit(t *testing.T) {
	heap, err := linkedlist.New(alloc.Buffer(make([]byte, 1024)))
	require.NoError(t, err)
	r := NewRecorder(heap)
	r.calls.trace.len = maxOps - 3
	for range 5 {
		_, err := r.Alloc(alloc.Layout{Size: 8})
		require.NoError(t, err)
	}
	assert.Len(t, r.slots, 2)
	_, err = r.Trace("long")
	assert.ErrorIs(t, err, errTooManyOps)
}

func TestLargeBlocksMakeShortChunks(t *testing.T) {
	tr, err := Read(strings.NewReader(strings.Repeat("a 0 100000000\nf 0\n", 5*minChunkCells)), "")
	require.NoError(t, err)
	assert.Len(t, tr.chunks, 10)
}
