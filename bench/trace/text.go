package trace

import (
	"bufio"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"unicode"
	"unicode/utf8"
)

const bufferSize = 64 << 10

var (
	errLongLine     = fmt.Errorf("the line is longer than the limit of %d bytes", maxLine)
	errTooManyLines = fmt.Errorf("%w: more than the limit of %d lines", ErrTooLong, maxLines)
	errTooManyBytes = fmt.Errorf("%w: more than the limit of %d bytes of text", ErrTooLong, maxBytes)
)

// lines splits a file into lines of UTF-8, whatever its compression, encoding
// and line ends.
type lines struct {
	in     *bufio.Reader
	window []byte // what is left of in's buffer
	end    error  // why there is nothing after the window
	number int    // of the latest line
	bytes  int
	sawCR  bool // the latest line ended in a carriage return

	unended bool   // the latest line met the end of the file, and no line end
	shorten bool   // a line over maxLine loses its middle, and is no error
	short   []byte // what is kept of it
}

// packers are the compressors that the standard library cannot undo, or does
// so slowly, by the first bytes of their files.
var packers = map[string]string{"\x28\xb5\x2f\xfd": "zstd", "\x50\x2a\x4d\x18": "zstd", "\xfd7zX": "xz", "BZh9": "bzip2"}

func newLines(r io.Reader) (*lines, error) {
	in := bufio.NewReaderSize(&sticky{r: r}, bufferSize)
	if start, _ := in.Peek(2); string(start) == "\x1f\x8b" {
		z, err := gzip.NewReader(in)
		if err != nil {
			return nil, explain(err)
		}
		in = bufio.NewReaderSize(z, bufferSize)
	}
	if start, _ := in.Peek(4); packers[string(start)] != "" {
		return nil, fmt.Errorf("the file is compressed with %s: unpack it first with %[1]s -d FILE, or pipe it from %[1]s -dc FILE", packers[string(start)])
	}
	// A trace starts with ASCII, so a zero byte gives UTF-16 away without a mark.
	if start, _ := in.Peek(2); len(start) == 2 {
		switch {
		case string(start) == "\xff\xfe" || start[0] != 0 && start[1] == 0:
			in = bufio.NewReaderSize(&utf16Reader{in, binary.LittleEndian}, bufferSize)
		case string(start) == "\xfe\xff" || start[0] == 0 && start[1] != 0:
			in = bufio.NewReaderSize(&utf16Reader{in, binary.BigEndian}, bufferSize)
		}
	}
	l := &lines{in: in}
	l.window, l.end = in.Peek(bufferSize)
	return l, nil
}

// next returns the next line, which is valid until the next call, or io.EOF.
func (l *lines) next() ([]byte, error) {
	// Keep a whole line and its end in view.
	if len(l.window) < maxLine+2 {
		l.refill()
	}
	if l.sawCR && len(l.window) > 0 && l.window[0] == '\n' {
		l.window = l.window[1:]
	}
	if len(l.window) == 0 && l.end == io.EOF {
		return nil, io.EOF
	}
	n := lineLen(l.window)
	line := l.window[:n]
	if n > maxLine && l.shorten {
		line, n = l.shortened()
	}
	l.number++
	l.bytes += n + 1
	l.unended = n == len(l.window)
	switch {
	case len(line) > maxLine:
		return nil, errLongLine
	case l.number > maxLines:
		return nil, errTooManyLines
	case l.bytes > maxBytes:
		return nil, errTooManyBytes
	case l.unended && l.end != io.EOF:
		return nil, explain(l.end)
	}
	l.sawCR = !l.unended && l.window[n] == '\r'
	l.window = l.window[min(n+1, len(l.window)):]
	return line, nil
}

func (l *lines) refill() {
	if l.end == nil {
		l.in.Discard(l.in.Buffered() - len(l.window))
		l.window, l.end = l.in.Peek(bufferSize)
	}
}

// lineLen returns the length of the first line in text, without its end.
func lineLen(text []byte) int {
	for i, c := range text {
		if c <= '\r' && (c == '\n' || c == '\r') {
			return i
		}
	}
	return len(text)
}

// shortened returns the two ends of a long line. It moves the window on until
// the line stops there, after n bytes.
func (l *lines) shortened() (line []byte, n int) {
	const half = maxLine / 2
	l.short = append(l.short[:0], l.window[:half]...)
	for n = lineLen(l.window); n == len(l.window) && l.end == nil && l.bytes <= maxBytes; n = lineLen(l.window) {
		l.bytes += n - half
		l.window = l.window[n-half:]
		l.refill()
	}
	l.short = append(l.short, l.window[n-half:n]...)
	return l.short, n
}

func explain(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the file is cut short: %w", err)
	}
	return err
}

// sticky repeats a reader's first error, which bufio reports only once.
type sticky struct {
	r   io.Reader
	err error
}

func (s *sticky) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

// utf16Reader turns UTF-16 into UTF-8. Surrogates, which only a comment can
// hold, become U+FFFD.
type utf16Reader struct {
	in    *bufio.Reader
	order binary.ByteOrder
}

func (u *utf16Reader) Read(p []byte) (int, error) {
	const widest = 3 // bytes of UTF-8 for one unit
	units, err := u.in.Peek(2 * max(1, len(p)/widest))
	if len(units) < 2 {
		if len(units) == 1 && err == io.EOF {
			err = io.ErrUnexpectedEOF
		}
		return 0, err
	}
	var n, i int
	for ; i+2 <= len(units); i += 2 {
		r := rune(u.order.Uint16(units[i:]))
		if len(p)-n < widest && r >= utf8.RuneSelf {
			r = '?'
		}
		n += utf8.EncodeRune(p[n:], r)
	}
	u.in.Discard(i)
	return n, nil
}

// fields appends the words of a line, up to any comment, to into.
func fields(into [][]byte, line []byte) [][]byte {
	start := 0
	for i := 0; i < len(line); i++ {
		width := 1
		switch c := line[i]; {
		case c > '#' && c < utf8.RuneSelf:
			continue
		case c == '#':
			line = line[:i]
		case c != ' ':
			var r rune
			if r, width = utf8.DecodeRune(line[i:]); !unicode.IsSpace(r) && r != byteOrderMark {
				continue
			}
		}
		if i > start {
			into = append(into, line[start:i])
		}
		start = i + width
		i = start - 1
	}
	if start < len(line) {
		into = append(into, line[start:])
	}
	return into
}

const byteOrderMark = '\ufeff'
