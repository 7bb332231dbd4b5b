package trace

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
)

// ParseError says where a trace is wrong, and how.
type ParseError struct {
	Name string // of the file
	Line int    // from 1
	Err  error
}

// Error returns "trace: name:line: cause".
func (e *ParseError) Error() string {
	return fmt.Sprintf("trace: %s:%d: %v", e.Name, e.Line, e.Err)
}

// Unwrap returns the cause.
func (e *ParseError) Unwrap() error { return e.Err }

// Open reads the trace in a file, as [Read] does.
func Open(path string) (*Trace, error) { return Selection{}.Open(path) }

// Read reads a .rep trace or a tool's log, and gives it a name. Any error is a
// [*ParseError]. The text may be gzipped, in UTF-8 or UTF-16, with or without a
// byte-order mark, and with any line ends.
//
// # The .rep format
//
// Blank lines, extra white space, # comments and upper-case letters are
// allowed. An id is any number of 64 bits, and may be used again once it is
// freed. Numbers are decimal, or hexadecimal after 0x, so addresses can serve
// as ids. "f -1" frees null. "r" on an id that is not live or has size 0
// allocates, and may then give an alignment; "r" to size 0 frees.
//
// A header of four numbers is optional. Dialects differ in the first and the
// last, and the second counts ids. Only the third, the count of operations, is
// used, to notice a file that is cut short.
//
// # Logs
//
// A log is from "valgrind --trace-malloc=yes", from glibc's mtrace, or from
// heaptrack with or without --raw. Read knows it by a line in its first 64 KiB.
// What is an error in a .rep file is normal in a log: a free of an unknown
// block, other output, an end that is cut short. Read skips these, and
// [Trace.Log] counts them. A log that a second program has written over is an
// error, and so are two recordings of mtrace or heaptrack in one file.
//
// A block is aligned to 8 bytes unless its call asked for more, which only
// valgrind records. A resize keeps the alignment. The calls of all threads form
// one sequence. Of the programs in valgrind's log, Read follows the first to
// make a call. [Trace.Programs] lists them, and a [Selection] can choose another.
//
// # Limits
//
// It is [ErrTooLong] to pass 25 million operations, 50 million lines, 1 GiB of
// text or 100,000 programs. A line of a .rep file may have 4,096 bytes. Time and
// memory are linear, whatever the ids are and whatever the header claims. A loaded
// operation takes 8 bytes; 16 with another alignment, or a size of 4 GiB or
// more; and 24 for a resize. Ten million operations load in under 400 MB.
func Read(r io.Reader, name string) (*Trace, error) { return Selection{}.Read(r, name) }

// Selection is the part of a file to read. The zero value selects what [Read] does.
type Selection struct {
	// Process is the [Program.Process] to follow in a log of valgrind. For any
	// other file it must be empty.
	Process string
	// First, if it is positive, ends the reading at the line that gives the trace
	// so many operations. The blocks that are live then are freed after those.
	First int
}

// Truncated reports whether the reading of t stopped at [Selection.First], before
// it met the end of the file.
func (t *Trace) Truncated() bool { return t.truncated }

// Open is [Open] for the selected part of a file.
func (s Selection) Open(path string) (*Trace, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("trace: %w", err)
	}
	defer f.Close()
	return s.Read(f, path)
}

// Read is [Read] for the selected part of a file.
func (s Selection) Read(r io.Reader, name string) (*Trace, error) {
	in, err := newLines(r)
	if err != nil {
		return nil, &ParseError{name, 1, err}
	}
	b, err := s.parse(in)
	if err != nil {
		return nil, &ParseError{name, max(in.number, 1), err}
	}
	b.trace.truncated = b.enough()
	const manyBlocks = 1 << 20
	if b.live.len > manyBlocks {
		// Let the closing frees take the tables' memory and not add to it.
		b.live, b.empty = nil, nil
		runtime.GC()
	}
	return b.finish(name), nil
}

func (s Selection) parse(in *lines) (*blocks, error) {
	f, isLog := recognise(in.window)
	switch {
	case bytes.HasPrefix(in.window, hole):
		return nil, errHole
	case s.Process != "" && !f.hasProcesses:
		return nil, errors.New("a process can be chosen only in a log of valgrind")
	case isLog:
		l := newLedger(in)
		l.want = s
		return &l.blocks, f.parse(l)
	}
	p := newParser()
	p.want = s
	return &p.blocks, p.parse(in)
}

// blocks is a trace in the making, with the ids that a file gives its blocks.
type blocks struct {
	builder
	want  Selection
	live  *idTable
	empty *idSet // ids of size 0: they may be freed, but have no slot
}

func newBlocks() blocks { return blocks{live: newIDTable(), empty: newIDSet()} }

// enough reports whether the trace has all the operations that are wanted.
func (b *blocks) enough() bool { return b.want.First > 0 && b.trace.len >= b.want.First }
