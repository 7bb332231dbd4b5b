// Package fill writes and checks runs of one byte, such as canaries and poison.
package fill

import (
	"bytes"
	"slices"
)

// Set makes every byte of b equal to c.
func Set(b []byte, c byte) {
	if len(b) == 0 {
		return
	}
	b[0] = c
	for done := 1; done < len(b); {
		done += copy(b[done:], b[:done])
	}
}

// FirstOther returns the index of the first byte of b that is not c, or -1.
func FirstOther(b []byte, c byte) int {
	// Counting is vectorised, and settles the usual case.
	if bytes.Count(b, []byte{c}) == len(b) {
		return -1
	}
	return slices.IndexFunc(b, func(x byte) bool { return x != c })
}
