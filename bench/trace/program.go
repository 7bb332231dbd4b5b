package trace

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Program is a program that made calls in a log. One log of valgrind can hold
// many: a process that forks starts one, and so does one that calls exec.
type Program struct {
	// Process names the program for [Selection]. It is the process's id, as in
	// "4711". Later programs of the same process are "4711.2", "4711.3" and so
	// on. It is empty unless the log is valgrind's.
	Process string
	// Command is the start of the command line, if the log has it.
	Command string
	// Calls counts the program's calls, with those that do nothing.
	Calls int
	// Read is true for the one program whose calls are the trace.
	Read bool
}

// Programs returns the programs in the log that t was read from, in the order
// of their first calls. There are none if the log names none.
func (t *Trace) Programs() []Program { return slices.Clone(t.programs) }

// command returns as much of a command line as a Program keeps.
func command(line []byte) string {
	const longest = 200
	if len(line) > longest {
		return strings.ToValidUTF8(string(line[:longest]), "") + "..."
	}
	return string(line)
}

// A roster tells apart the programs in a log of many processes.
type roster struct {
	programs  []Program
	processes map[uint64]*process // by id
}

type process struct {
	command string // of the program that it runs now
	program int    // that program's index in the roster, or -1 until it makes a call
	listed  int    // how many of its programs are in the roster
}

func (r *roster) process(id uint64) *process {
	p := r.processes[id]
	if p == nil {
		p = &process{program: -1}
		r.processes[id] = p
	}
	return p
}

// start notes that a process begins a new program.
func (r *roster) start(id uint64, commandLine []byte) {
	p := r.process(id)
	p.command, p.program = command(commandLine), -1
}

// caller returns the program that a process runs, and lists it if it is new.
// The pointer is valid until the next call.
func (r *roster) caller(id uint64) *Program {
	p := r.process(id)
	if p.program < 0 {
		name := strconv.FormatUint(id, 10)
		if p.listed++; p.listed > 1 {
			name += "." + strconv.Itoa(p.listed)
		}
		p.program = len(r.programs)
		r.programs = append(r.programs, Program{Process: name, Command: p.command})
	}
	return &r.programs[p.program]
}

// errAbsent is the error for a process that is not in the roster.
func (r *roster) errAbsent(wanted string) error {
	const most = 10
	var names []string
	for _, p := range r.programs[:min(len(r.programs), most)] {
		names = append(names, p.Process)
	}
	if len(r.programs) > most {
		names = append(names, "and more")
	}
	return fmt.Errorf("the log has no calls of process %q, only of %s", wanted, strings.Join(names, ", "))
}
