package trace

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
)

// valgrind reads the log of "valgrind --trace-malloc=yes":
//
//	==71== Command: ./prog                     a message, from process 71
//	--71-- malloc(16) = 0x4A44040
//	--71-- _ZdlPvm(0x4A44040)                  operator delete
//	--71-- realloc(0x0,30)malloc(30) = 0x4A44090
//
// Valgrind writes a call and its result separately, and its prefix only at
// the start of a line. Anything can come between the two: an error report,
// the program's output, or the calls of another thread or process.
//
//	--71-- calloc(3,16)free(0x4A44090)
//	--71--  = 0x4A440F0
//
// So the log is a stream of tokens, and a call waits for its result. Only one
// program is followed. It ends where its process has another "Command:" line.
type valgrind struct {
	*ledger
	roster
	chosen  bool   // the program to follow has made a call
	process uint64 // of that program while it runs, or else nobody
	parent  uint64 // of the log's first program, or nobody

	waiting []valgrindCall // oldest first
	midLine bool           // the process has not ended its line, so what it writes next has no prefix
	awaited bool           // the latest call is the last of waiting
	result  uint64         // the latest result, or 0 if a call has followed it
	stray   uint64         // a result that seemed another process's while this one was in mid-line
}

// maxWaiting bounds the calls that wait. A thread has at most one, and only if
// it lost the processor within a few instructions.
const maxWaiting = 32

// nobody is the id of no process.
const nobody = math.MaxUint64

var (
	errOverwritten     = errors.New("a child process has written over the start of its parent's log: " + ownLogs)
	errTooManyPrograms = fmt.Errorf("%w: more than the limit of %d programs", ErrTooLong, maxPrograms)
)

func newValgrind(l *ledger) logReader {
	return &valgrind{ledger: l, roster: roster{processes: map[uint64]*process{}}, process: nobody, parent: nobody}
}

func isValgrind(line []byte) bool {
	for i := range line {
		if _, _, ok := cutPrefix(line[i:]); ok {
			return true
		}
	}
	return false
}

func (v *valgrind) line(text []byte) error {
	var (
		writer     = v.process // of the text from here on
		prefixed   bool
		understood bool
		afterToken bool // so valgrind itself wrote what comes next
	)
	if max(len(v.programs), len(v.processes)) > maxPrograms {
		return errTooManyPrograms
	}
	for len(text) > 0 {
		mayBeToken := prefixed || v.midLine
		if process, rest, ok := cutPrefix(text); ok {
			writer, prefixed, understood, afterToken = process, true, true, true
			if writer == v.process {
				v.startLine()
			}
			if rest = bytes.TrimLeft(rest, " "); text[0] != '-' {
				v.message(writer, rest) // It may quote a call.
				break
			}
			if writer == v.parent && v.processes[writer] == nil {
				return errOverwritten
			}
			text = rest
		} else if call, rest, ok := cutCall(text); ok && mayBeToken && (call.kind != strangeCall || afterToken) {
			v.callBy(writer, call)
			understood, afterToken, text = true, true, rest
		} else if address, isAddress, ok := cutResult(text); ok && mayBeToken {
			v.endLine(writer, address, isAddress)
			return nil
		} else {
			afterToken, text = false, text[max(nameLen(text), 1):]
		}
	}
	if !understood {
		v.skip(otherOutput)
	}
	return nil
}

// message reads the lines with which valgrind starts a program.
func (v *valgrind) message(writer uint64, text []byte) {
	if commandLine, ok := bytes.CutPrefix(text, []byte("Command: ")); ok {
		v.start(writer, commandLine)
		v.hasOutput = v.parent == nobody
		if writer == v.process {
			v.abandonAll()
			v.process = nobody
		}
	}
	// Only a log with a file of its own names the parent. If that parent makes a
	// call here with no start of its own, the child has emptied its log.
	if id, ok := bytes.CutPrefix(text, []byte("Parent PID: ")); ok && len(v.processes) == 1 && v.calls == 0 {
		if parent, ok := digits(id, 10); ok {
			v.parent, v.hasOutput = parent, false
		}
	}
}

// callBy enters a call if it is by the program to follow, and counts it otherwise.
func (v *valgrind) callBy(writer uint64, c valgrindCall) {
	if c.kind != queryCall {
		p := v.caller(writer)
		p.Calls++
		if !v.chosen && (v.want.Process == "" || v.want.Process == p.Process) {
			v.chosen, v.process, p.Read = true, writer, true
		}
	}
	if writer == v.process {
		v.call(c)
	} else if c.kind != queryCall {
		v.ignore(otherProcess)
	}
}

// startLine notes a prefix, which shows that the process's last line has ended.
func (v *valgrind) startLine() {
	if v.midLine && v.stray != 0 {
		v.returned(v.stray)
	}
	v.midLine, v.stray = false, 0
}

// endLine notes a result.
func (v *valgrind) endLine(writer, address uint64, isAddress bool) {
	if writer != v.process {
		if v.midLine && v.stray == 0 {
			v.stray = address
		}
		return
	}
	// posix_memalign refuses a bad alignment with a plain 0.
	if v.midLine = false; isAddress || v.awaitsImpatiently() {
		v.returned(address)
	}
}

func (v *valgrind) call(c valgrindCall) {
	c.line = v.in.number
	if v.awaitsImpatiently() {
		v.abandon(len(v.waiting) - 1)
	}
	v.midLine, v.awaited, v.result = c.kind != freeCall, false, 0

	// In older versions a resize of null calls malloc, and one to 0 calls
	// free. That call takes its place.
	if i := slices.IndexFunc(v.waiting, c.standsFor); i >= 0 {
		v.waiting = slices.Delete(v.waiting, i, i+1)
	}
	switch c.kind {
	case freeCall:
		v.release(c.block)
	case overflowedCall:
		v.ignore(failedCall)
	case allocCall, resizeCall, strangeCall:
		if len(v.waiting) == maxWaiting {
			v.abandon(0)
		}
		v.waiting, v.awaited = append(v.waiting, c), true
	}
}

// awaitsImpatiently reports whether the latest call gets its result next or never.
func (v *valgrind) awaitsImpatiently() bool {
	return v.awaited && v.waiting[len(v.waiting)-1].impatient
}

// standsFor reports whether c is the call that a waiting resize makes.
func (c valgrindCall) standsFor(w valgrindCall) bool {
	return w.kind == resizeCall && w.block == c.block && w.size == c.size && c.plain
}

// returned gives a result to the latest call if that waits, and otherwise to
// the call that has waited longest: threads take their turns in order.
func (v *valgrind) returned(address uint64) {
	if address != 0 && address == v.result {
		return // reallocarray gives its result twice.
	}
	if len(v.waiting) == 0 {
		if address != 0 {
			v.ignore(noCall) // Valgrind 3.27 writes only the result of valloc.
		}
		return
	}
	i := 0
	if v.awaited {
		i = len(v.waiting) - 1
	}
	c := v.waiting[i]
	v.waiting, v.awaited, v.result = slices.Delete(v.waiting, i, i+1), false, address
	switch c.kind {
	case resizeCall:
		v.resize(c.block, address, c.size)
	case allocCall:
		v.malloc(address, c.size, c.align)
	default:
		v.drop(c)
	}
}

func (v *valgrind) abandon(i int) {
	v.drop(v.waiting[i])
	v.waiting = slices.Delete(v.waiting, i, i+1)
}

// drop counts a call that has waited, and adds nothing to the trace.
func (v *valgrind) drop(c valgrindCall) {
	v.calls++
	if c.kind == strangeCall {
		v.skipAt(unknownCall, c.line)
	} else {
		v.skipAt(noResult, c.line)
	}
}

func (v *valgrind) abandonAll() {
	for len(v.waiting) > 0 {
		v.abandon(0)
	}
	v.midLine, v.awaited = false, false
}

func (v *valgrind) end() error {
	if !v.chosen {
		return v.errAbsent(v.want.Process)
	}
	v.abandonAll()
	v.trace.programs = v.programs
	return nil
}
