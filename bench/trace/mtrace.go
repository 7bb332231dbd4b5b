package trace

import "bytes"

// mtrace reads the log that glibc writes after a call of mtrace(). Each line
// names its caller, if that is known, and then a call:
//
//	= Start
//	@ ./prog:[0x11a9] + 0x5602a0 0x10    any allocation, with no alignment; (nil) if it failed
//	@ ./prog:[0x1214] < 0x5602a0         a resize from here
//	@ ./prog:[0x1214] > 0x5604c0 0x7d0   to here
//	@ ./prog:[0x1230] ! 0x5604c0 0xffff  a resize that failed
//	@ ./prog:[0x126c] - 0x5604c0         a free, or a resize to 0
//	= End
type mtrace struct {
	*ledger
	program  string // the first caller that is no library
	from     uint64 // the address of a resize whose second line is due
	fromLine int    // or 0, if none is
}

func newMtrace(l *ledger) logReader { return &mtrace{ledger: l} }

func isMtrace(line []byte) bool {
	_, ok := parseMtrace(line)
	return ok || string(line) == "= Start"
}

func (m *mtrace) line(text []byte) error {
	call, ok := parseMtrace(text)
	if !ok {
		return m.otherLine(text)
	}
	if m.program == "" {
		m.program = executable(text)
	}
	if call.sign == '>' && m.fromLine != 0 {
		m.resize(m.from, call.address, call.size)
		m.fromLine = 0
		return nil
	}
	m.abandon()
	switch call.sign {
	case '+':
		m.malloc(call.address, call.size, 0)
	case '-':
		m.release(call.address)
	case '<':
		m.from, m.fromLine = call.address, m.in.number
	case '>':
		m.skip(unknownStart)
		m.malloc(call.address, call.size, 0)
	case '!':
		m.ignore(failedCall)
	}
	return nil
}

// otherLine reads a line that is no call.
func (m *mtrace) otherLine(text []byte) error {
	switch {
	case bytes.HasSuffix(text, []byte("= Start")): // The line before may have no end.
		if m.calls > 0 {
			return errMixed("mtrace")
		}
	case bytes.HasPrefix(text, []byte("@ ")):
		m.ignore(unknownCall)
	case string(text) != "= End":
		m.skip(otherOutput)
	}
	return nil
}

// executable returns the file of a line's caller, unless that is a library.
func executable(line []byte) string {
	caller, hasCaller := bytes.CutPrefix(line, []byte("@ "))
	file, _, hasFile := bytes.Cut(caller, []byte(":"))
	if !hasCaller || !hasFile || bytes.HasSuffix(file, []byte(".so")) || bytes.Contains(file, []byte(".so.")) {
		return ""
	}
	return command(file)
}

func (m *mtrace) end() error {
	m.abandon()
	m.name(m.program)
	return nil
}

// abandon gives up on a resize that has only its first line.
func (m *mtrace) abandon() {
	if m.fromLine != 0 {
		m.skipAt(noResult, m.fromLine)
		m.fromLine = 0
	}
}

type mtraceCall struct {
	sign          byte
	address, size uint64
}

func parseMtrace(line []byte) (call mtraceCall, ok bool) {
	// A caller's name can hold anything, but it ends in a bracket.
	var room [4][]byte
	words := fields(room[:0], line[bytes.LastIndexByte(line, ']')+1:])
	if len(words) < 2 || len(words[0]) != 1 {
		return call, false
	}
	call.sign = words[0][0]
	if call.address, ok = pointer(words[1]); !ok && string(words[1]) != "(nil)" {
		return call, false
	}
	switch call.sign {
	case '-', '<':
		return call, len(words) == 2
	case '+', '>', '!':
		if len(words) == 3 {
			call.size, ok = pointer(words[2])
			return call, ok || string(words[2]) == "0"
		}
	}
	return call, false
}
