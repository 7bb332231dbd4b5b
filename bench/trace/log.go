package trace

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
)

// Log says what was found in the log of another tool.
type Log struct {
	// Tool is "valgrind", "mtrace" or "heaptrack".
	Tool string

	// These count the calls that succeeded, with those for 0 bytes. A resize
	// of null is an allocation, and a resize to 0 is a free. A resize of a block
	// of 0 bytes is both, as every resize is in valgrind's own summary.
	Allocs, Resizes, Frees int

	// Skipped lists what the trace leaves out, in the order of first appearance.
	Skipped []Skip
}

// Skip counts the things of one kind that a trace leaves out of a log.
type Skip struct {
	What  string // such as "failed calls"
	Count int
	Line  int // of the first, from 1
}

// Log reports whether t was read from another tool's log, and what that held.
func (t *Trace) Log() (Log, bool) {
	log := t.log
	log.Skipped = slices.Clone(log.Skipped)
	return log, log.Tool != ""
}

// A reason is why something in a log is not in the trace.
type reason string

const (
	otherOutput  reason = "lines of other output"
	zeroBytes    reason = "lines with a run of NUL bytes (the program's output, or damage)"
	otherProcess reason = "calls of other processes"
	cutShort     reason = "a last line cut short"
	failedCall   reason = "failed calls"
	noResult     reason = "calls whose result is not in the log"
	noCall       reason = "results whose call is not in the log"
	unknownCall  reason = "calls that are not understood"
	zeroSize     reason = "blocks of 0 bytes"
	nullFree     reason = "frees of null"
	unknownFree  reason = "frees of unknown blocks (from before the start, or freed twice)"
	unknownStart reason = "unknown blocks that were resized (each resize counts as an allocation)"
	missedFree   reason = "frees missing from the log (the address was handed out again)"
)

// A format is one tool's way to write a log.
type format struct {
	tool      string
	owns      func(line []byte) bool // no other format has such a line
	newReader func(*ledger) logReader
	hint      string // the usual cause of a log with no calls

	hasProcesses bool // it says which process made each call
}

// A logReader turns lines into calls on a ledger.
type logReader interface {
	line(text []byte) error
	end() error
}

var formats = []format{
	{"valgrind", isValgrind, newValgrind, "run valgrind with --trace-malloc=yes", true},
	{"mtrace", isMtrace, newMtrace, "the program must allocate after it calls mtrace()", false},
	{"heaptrack", isHeaptrack, newHeaptrack, "the program must be linked dynamically", false},
}

// recognise finds the format of the first line in start that has one. A
// program's own output may come before it. Comments do not count, so a valid
// .rep file never has one.
func recognise(start []byte) (format, bool) {
	for line := range bytes.FieldsFuncSeq(start, func(r rune) bool { return r == '\n' || r == '\r' }) {
		line, _, _ = bytes.Cut(trim(line), []byte("#"))
		for _, f := range formats {
			if f.owns(line) {
				return f, true
			}
		}
	}
	return format{}, false
}

// trim removes white space, and the byte-order mark of a first line.
func trim(line []byte) []byte {
	return bytes.TrimSpace(bytes.TrimPrefix(line, []byte(string(byteOrderMark))))
}

// A child that opens its parent's log empties it. The parent then writes on from
// where it was, and the system fills the gap with zero bytes. A few of those may
// be the program's own output.
var hole = make([]byte, 8)

const ownLogs = "give each process its own log with valgrind's --log-file=my.%p.log, or unset MALLOC_TRACE once mtrace has started"

var errHole = errors.New("the file has a run of NUL bytes, as when a child process truncates its parent's log: " + ownLogs)

// errMixed is the error for a second recording of a tool that names no process.
func errMixed(tool string) error {
	return fmt.Errorf("the file mixes two of %s's recordings: give each its own file", tool)
}

// parse enters the calls of a log in l.
func (f format) parse(l *ledger) error {
	l.trace.log.Tool = f.tool
	l.in.shorten = true // A C++ name, or a program's output, can have any length.
	reader := f.newReader(l)
	for !l.enough() {
		line, err := l.in.next()
		if err == io.EOF {
			break
		}
		if l.in.unended {
			line = bytes.TrimRight(line, "\x00") // padding, since nothing was written after it
		}
		if bytes.Contains(line, hole) {
			if !l.hasOutput {
				return errHole
			}
			l.skip(zeroBytes)
		}
		// A tool ends every line, so one without an end may have lost digits.
		if errors.Is(err, io.ErrUnexpectedEOF) || err == nil && l.in.unended {
			l.skip(cutShort)
			break
		}
		if err != nil {
			return err
		}
		if line = trim(line); len(line) > 0 {
			if err := reader.line(line); err != nil {
				return err
			}
		}
		if l.calls > maxOps || l.full() {
			return errTooManyOps
		}
	}
	if l.calls == 0 {
		return fmt.Errorf("the %s log has no calls: %s", f.tool, f.hint)
	}
	if err := reader.end(); err != nil {
		return err
	}
	l.end()
	return nil
}

// digits parses a number with no sign and no prefix, in base 10 or 16.
func digits(word []byte, base uint64) (n uint64, ok bool) {
	const lowerCase = 0x20
	for _, c := range word {
		digit := uint64(c - '0')
		if digit > 9 {
			digit = 10 + uint64(c|lowerCase-'a')
		}
		const alwaysFits = 1 << 60
		if digit >= base || n >= alwaysFits && n > (^uint64(0)-digit)/base {
			return 0, false
		}
		n = n*base + digit
	}
	return n, len(word) > 0
}

// pointer parses a hexadecimal number that starts with 0x.
func pointer(word []byte) (n uint64, ok bool) {
	if len(word) < 2 || word[0] != '0' || word[1] != 'x' && word[1] != 'X' {
		return 0, false
	}
	return digits(word[2:], 16)
}
