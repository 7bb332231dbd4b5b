package alloctest

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/internal/contract"
)

// period is the length after which a block's pattern repeats. It is prime, so
// that a copy from the wrong page or size class does not match by chance.
const period = 8191

// patterns holds one period of noise twice over: any phase of it is one slice.
var patterns = sync.OnceValue(func() []byte { return bytes.Repeat(noise(0, period), 2) })

// noise returns n random bytes that depend on the seed alone.
func noise(seed uint64, n int) []byte {
	r := rand.NewPCG(seed, 1)
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(r.Uint64())
	}
	return b
}

// block is a live block and the pattern that it holds.
type block struct {
	p unsafe.Pointer
	alloc.Layout
	phase uintptr // below period
}

func (b block) String() string {
	return fmt.Sprintf("block of %d bytes aligned to %d at %p", b.Size, alignOf(b.Layout), b.p)
}

func (b block) start() uintptr  { return uintptr(b.p) }
func (b block) bytes() []byte   { return contract.Bytes(b.p, b.Size) }
func (b block) pattern() []byte { return patterns()[b.phase:][:period] }

func (b block) overlaps(other block) bool {
	return b.start()-other.start() < other.Size || other.start()-b.start() < b.Size
}

// paint writes the pattern that belongs to serial.
func (b *block) paint(serial uintptr) {
	b.phase = serial * 61 % period
	for rest := b.bytes(); len(rest) > 0; {
		rest = rest[copy(rest, b.pattern()):]
	}
}

// verify checks that the first n bytes still hold the pattern.
func (b block) verify(n uintptr, when string) {
	for at := uintptr(0); at < n; at += period {
		got, want := b.bytes()[at:min(at+period, n)], b.pattern()
		if bytes.HasPrefix(want, got) {
			continue
		}
		for i := range got {
			if got[i] != want[i] {
				failf("byte %d of the %v changed from %#x to %#x %s", at+uintptr(i), b, want[i], got[i], when)
			}
		}
	}
}
