package trace

import (
	"bytes"
	"math/bits"
	"strings"
)

// A valgrindCall is a call as valgrind's vg_replace_malloc.c writes it.
type valgrindCall struct {
	kind               callKind
	block, size, align uint64
	plain              bool // it is malloc or free itself
	impatient          bool // some versions never give its result, so that comes at once or never
	line               int
}

type callKind byte

const (
	allocCall callKind = iota
	resizeCall
	freeCall
	queryCall      // changes nothing
	overflowedCall // of a size over 64 bits, which fails with no result
	strangeCall    // of an unknown function, or with other arguments than expected
)

// signature returns what a function does, and a letter for each argument:
// p is the block, a the alignment, n a factor of the size, and z is of no use here.
// The call has count arguments.
func signature(name []byte, count int) (kind callKind, args string, ok bool) {
	switch string(name) {
	case "malloc", "__builtin_new", "__builtin_vec_new", "builtin_new":
		return allocCall, "n", true
	case "calloc":
		return allocCall, "nn", true
	case "posix_memalign":
		if count == 3 { // Newer versions start with where the result goes.
			return allocCall, "zan", true
		}
		return allocCall, "an", true
	case "memalign", "aligned_alloc":
		return allocCall, "an", true
	case "realloc", "reallocf":
		return resizeCall, "pn", true
	case "reallocarray":
		return resizeCall, "pnn", true
	case "free", "cfree", "free_sized", "free_aligned_sized", "__builtin_delete", "__builtin_vec_delete":
		return freeCall, "p", true
	case "malloc_usable_size", "mallinfo", "mallinfo2":
		return queryCall, "", true

	// These are macOS's.
	case "malloc_zone_malloc":
		return allocCall, "zn", true
	case "zone_calloc":
		return allocCall, "znn", true
	case "zone_memalign":
		return allocCall, "zan", true
	case "zone_realloc":
		return resizeCall, "zpn", true
	case "malloc_zone_free":
		return freeCall, "zp", true
	}
	// C++'s operators go by their mangled names, which start with new, new[],
	// delete or delete[] and go on with the types of the arguments.
	switch string(name[:min(len(name), len("_Znw"))]) {
	case "_Znw", "_Zna":
		if bytes.Contains(name, []byte("align_val_t")) {
			return allocCall, "na", true
		}
		return allocCall, "n", true
	case "_Zdl", "_Zda":
		return freeCall, "p", true
	}
	return 0, "", false
}

// cutCall takes a call such as "memalign(al 64, size 100)" off the start of text.
func cutCall(text []byte) (c valgrindCall, rest []byte, ok bool) {
	const longestArgs = 80
	name, rest := text[:nameLen(text)], text[nameLen(text):]
	if len(rest) == 0 || rest[0] != '(' {
		return c, nil, false
	}
	end := bytes.IndexByte(rest[:min(len(rest), longestArgs)], ')')
	if len(name) == 0 || end < 0 {
		return c, nil, false
	}
	args, rest := rest[1:end], rest[end+1:]
	// A call with no arguments touches no block. "realloc() with size 0" is a message,
	// and so is "summarise_context(loc_start = 0x10): cannot summarise".
	strange, mayMatter := valgrindCall{kind: strangeCall, impatient: true}, len(args) > 0 && !bytes.HasPrefix(rest, []byte(": "))
	kind, letters, ok := signature(name, bytes.Count(args, []byte(","))+1)
	if !ok {
		return strange, rest, mayMatter
	}
	c = valgrindCall{
		kind:      kind,
		plain:     string(name) == "malloc" || string(name) == "free",
		impatient: string(name) == "posix_memalign" || string(name) == "aligned_alloc",
	}
	if strings.Contains(letters, "n") {
		c.size = 1
	}
	for _, letter := range letters {
		var arg []byte
		arg, args, _ = bytes.Cut(args, []byte(","))
		if !c.set(letter, arg[bytes.LastIndexAny(arg, " \t")+1:]) {
			return strange, rest, mayMatter
		}
	}
	// A free may have a size and an alignment too. An allocation must be known in full.
	if len(args) > 0 && (kind == allocCall || kind == resizeCall) {
		return strange, rest, true
	}
	return c, rest, true
}

// set reads one argument, without its label.
func (c *valgrindCall) set(letter rune, word []byte) (ok bool) {
	switch letter {
	case 'p':
		c.block, ok = pointer(word)
	case 'z':
		_, ok = pointer(word)
	case 'a':
		c.align, ok = digits(word, 10)
	case 'n':
		var factor, over uint64
		factor, ok = digits(word, 10)
		if over, c.size = bits.Mul64(c.size, factor); over != 0 {
			c.kind = overflowedCall
		}
	}
	return ok
}

// nameLen returns the length of the name or number that starts text.
func nameLen(text []byte) int {
	for i, c := range text {
		if c != '_' && (c < '0' || c > '9') && (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') {
			return i
		}
	}
	return len(text)
}

// cutResult reads text that is all of a result. That is "= 0x4A44040", or a
// decimal number, which says nothing that the trace needs.
func cutResult(text []byte) (address uint64, isAddress, ok bool) {
	if len(text) < 2 || text[0] != '=' || text[1] > ' ' {
		return 0, false, false
	}
	word := bytes.TrimSpace(text[1:])
	if address, ok = pointer(word); ok {
		return address, true, true
	}
	_, ok = digits(word, 10)
	return 0, false, ok
}

// cutPrefix takes "--71--", "==71==" or "**71**" off the start of text. With
// --time-stamp=yes the process has a time before it: "--00:00:00:01.781 71--".
func cutPrefix(text []byte) (process uint64, rest []byte, ok bool) {
	const longest = 40
	if len(text) < 2 || text[0] != text[1] || text[0] != '-' && text[0] != '=' && text[0] != '*' {
		return 0, nil, false
	}
	mark := text[:2]
	end := bytes.Index(text[2:min(len(text), longest)], mark)
	if end < 0 {
		return 0, nil, false
	}
	inside, rest := text[2:2+end], text[2+end+2:]
	if stamp, after, stamped := bytes.Cut(inside, []byte(" ")); stamped && bytes.Count(stamp, []byte(":")) == 3 {
		inside = after
	}
	process, ok = digits(inside, 10)
	return process, rest, ok && process != nobody && (len(rest) == 0 || rest[0] <= ' ')
}
