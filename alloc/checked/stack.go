package checked

import (
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"unique"

	"github.com/heapwright/heapwright/alloc"
)

// Stack is a call stack, innermost call first, as [runtime.Callers] gives it.
// It starts at the caller of the [Heap], and holds 32 calls at most.
type Stack []uintptr

// String lists each call's function, file and line. It leaves out the runtime's
// calls, and the insides of the typed functions such as [alloc.New].
func (s Stack) String() string {
	var lines []string
	frames := runtime.CallersFrames(s)
	for more := len(s) > 0; more; {
		var f runtime.Frame
		f, more = frames.Next()
		if isTypedCall(f.Function) {
			lines = lines[:0]
		}
		if !strings.HasPrefix(f.Function, "runtime.") {
			lines = append(lines, fmt.Sprintf("    %s\n        %s:%d", f.Function, f.File, f.Line))
		}
	}
	return strings.Join(lines, "\n")
}

// isTypedCall reports whether name is a function of package alloc. Its methods
// do not count, as one of them calls back into the user's code.
func isTypedCall(name string) bool {
	rest, ok := strings.CutPrefix(name, reflect.TypeFor[alloc.Layout]().PkgPath()+".")
	return ok && !strings.HasPrefix(rest, "(")
}

// site is a Stack that is stored once however many blocks share it, and is
// collected with the last of them: recursion can make stacks without end.
type site struct{ calls unique.Handle[callers] }

// callers holds a stack's calls, and then zeros.
type callers [32]uintptr

// here returns the stack of its caller's caller.
func here() site {
	var c callers
	runtime.Callers(3, c[:])
	return site{unique.Make(c)}
}

// stack returns a copy of the calls, or nil for the zero site.
func (s site) stack() Stack {
	if s == (site{}) {
		return nil
	}
	c := s.calls.Value()
	return slices.DeleteFunc(c[:], func(pc uintptr) bool { return pc == 0 })
}
