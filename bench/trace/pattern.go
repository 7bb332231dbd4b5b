package trace

import (
	"bytes"
	"math/rand/v2"
	"sync"
)

// A pattern is an endless run of bytes: the noise, read round and round from
// some place in it. Filling and checking are then copy and bytes.Equal, which
// run at the speed of memory.
type pattern uint32

// noiseLen is a prime, so bytes that slip by whole pages never match, and any
// noiseLen allocations in a row get different patterns.
const noiseLen = 65521

var noise = sync.OnceValue(func() []byte {
	b := make([]byte, noiseLen)
	rand.NewChaCha8([32]byte{}).Read(b)
	return b
})

// newPattern returns the pattern of the block that the nth operation allocates.
func newPattern(n int) pattern {
	const stride = 40499 // far apart, so that a neighbour's bytes do not continue it
	return pattern(uint64(n) * stride % noiseLen)
}

// from returns some of the pattern's bytes, starting at the ith.
func (p pattern) from(i int) []byte { return noise()[(int(p)+i%noiseLen)%noiseLen:] }

// fill writes the pattern to b[i:].
func (p pattern) fill(b []byte, i int) {
	for i < len(b) {
		i += copy(b[i:], p.from(i))
	}
}

// mismatch returns the first index from i on where b departs from the
// pattern, or -1.
func (p pattern) mismatch(b []byte, i int) int {
	for i < len(b) {
		want := p.from(i)
		n := min(len(want), len(b)-i)
		if !bytes.Equal(b[i:i+n], want[:n]) {
			for b[i] == p.from(i)[0] {
				i++
			}
			return i
		}
		i += n
	}
	return -1
}
