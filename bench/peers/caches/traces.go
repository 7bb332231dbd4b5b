package main

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
)

// trace is a series of requests. Keys are numbered in the order of their first request.
type trace struct {
	requests []request
	keys     int
}

type request struct {
	key  uint32
	size uint32 // of the value, or 0 if the trace gives none
}

func readTraceFile(path string) (*trace, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	t, err := readTrace(f)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return t, nil
}

// readTrace reads text, gzipped or not, with a key on each line, and either on
// all lines or on none the value's size. It skips empty lines and comments.
func readTrace(from io.Reader) (*trace, error) {
	in := bufio.NewReader(from)
	if magic, _ := in.Peek(2); string(magic) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, err
		}
		in = bufio.NewReader(unzipped)
	}
	const byteOrderMark = "\ufeff"
	if start, _ := in.Peek(len(byteOrderMark)); string(start) == byteOrderMark {
		_, _ = in.Discard(len(start))
	}

	var t trace
	numbers, lines := map[string]uint32{}, bufio.NewScanner(in)
	for line := 1; lines.Scan(); line++ {
		fields := bytes.Fields(lines.Bytes())
		if len(fields) == 0 || fields[0][0] == '#' {
			continue
		}
		size, err := sizeIn(fields)
		if err == nil && len(t.requests) > 0 && (size == 0) != (t.requests[0].size == 0) {
			err = errors.New("some lines have a size, and some have none")
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
		key, seen := numbers[string(fields[0])]
		if !seen {
			key = uint32(len(numbers))
			numbers[string(fields[0])] = key
		}
		t.requests = append(t.requests, request{key, size})
	}
	if lines.Err() == nil && len(t.requests) == 0 {
		return nil, errors.New("it has no request")
	}
	t.keys = len(numbers)
	return &t, lines.Err()
}

func sizeIn(fields [][]byte) (uint32, error) {
	switch {
	case bytes.IndexByte(fields[0], 0) >= 0 || bytes.IndexByte(fields[len(fields)-1], 0) >= 0:
		return 0, errors.New("it has a NUL byte, but a trace is text in ASCII or UTF-8")
	case len(fields) == 1:
		return 0, nil
	case len(fields) > 2:
		return 0, fmt.Errorf("it has %d fields, but must have a key and at most a size", len(fields))
	}
	size, err := strconv.ParseUint(string(fields[1]), 10, 32)
	if err != nil {
		return 0, fmt.Errorf("the size %q is not a number of bytes below 4 GiB", fields[1])
	}
	return max(uint32(size), 1), nil
}
