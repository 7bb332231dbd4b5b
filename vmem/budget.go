//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"fmt"
	"sync"

	"github.com/heapwright/heapwright/internal/host"
)

// The host mappings that a memory and a region are charged for, before any
// page is committed.
const (
	memoryMappings = 2
	regionMappings = 2
)

// hostMappings counts the host mappings of every memory and region in the
// process. The host limits them, and the Go runtime dies when it cannot map.
var hostMappings budget

// budget lets this package have half of the host's limit by its own count.
//
// That count can fall short. It leaves out the rest of the program, and Linux
// does not always merge neighbours that have become alike. So the budget also
// takes a census now and then, and lets the process have three quarters.
type budget struct {
	mu        sync.Mutex
	used      int
	uncounted int // added since the last census that found room
}

// add takes n more mappings, or gives some back if n is negative.
func (b *budget) add(n int) error {
	if n <= 0 {
		b.remove(-n)
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	limit := host.MappingLimit()
	if b.used+n > limit/2 {
		return fmt.Errorf("%w: %d and %d more pass half of the host's limit, %d", ErrTooManyMappings, b.used, n, limit)
	}
	if b.uncounted += n; b.uncounted > limit/16 {
		if actual, ok := host.MappingCount(); ok && actual+n > limit/4*3 {
			return fmt.Errorf("%w: the process has %d, near the host's limit of %d", ErrTooManyMappings, actual, limit)
		}
		b.uncounted = 0
	}
	b.used += n
	return nil
}

// remove gives n mappings back. With a negative n it takes back what add was
// given, which cannot be refused.
func (b *budget) remove(n int) {
	if n != 0 {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.used -= n
	}
}
