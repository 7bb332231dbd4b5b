//go:build !heapwright_nolinkname

package offheap

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A processor may hold back a pop's store to top long after the pop has read
// the floor. Here that store comes as late as it can: just before the world stops.
func TestAThiefWaitsForAPopThatItCannotSeeYet(t *testing.T) {
	h, l, k := stocked(t)
	s, live := &l.cache.stacks[k], h.Stats().Blocks
	isFrozen := func() bool { return s.floor.Load() == frozen }
	var stillFrozen bool
	whilePinned(t, h, func(*cache) {
		stillFrozen = spinUntil(10*time.Second, isFrozen) &&
			!spinUntil(100*time.Millisecond, func() bool { return !isFrozen() })
		s.lowerTop()
	}, h.Trim)
	require.True(t, stillFrozen, "the theft did not wait")
	assert.Equal(t, live+1, h.Stats().Blocks)
	assert.NoError(t, h.Check())
}

//go:norace
func (s *stack) lowerTop() { s.top-- }
