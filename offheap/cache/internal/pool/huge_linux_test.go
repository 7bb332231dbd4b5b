package pool

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/internal/host"
)

// The flag nh overrides the system's setting, so the limit holds under "always" too.
func TestTheHostMayNeverAddAHugePageOfItsOwn(t *testing.T) {
	if host.HugePageSize() != hugePage || host.ReservingCostsMemory() {
		t.Skip("the host has no huge pages of 2 MiB")
	}
	p := newPool(t, 64<<20)
	for p.used < 10<<20 {
		_, err := take(p, 192<<10)
		require.NoError(t, err)
	}
	assert.NotZero(t, p.spare, "the rest of a huge page counts as resident")

	smaps, err := os.ReadFile("/proc/self/smaps")
	require.NoError(t, err)
	a, inside, checked := p.areas[0], false, 0
	for line := range strings.Lines(string(smaps)) {
		var from, to uintptr
		if n, _ := fmt.Sscanf(line, "%x-%x", &from, &to); n == 2 {
			inside = from < a.base+a.size && to > a.base
		} else if inside && strings.HasPrefix(line, "VmFlags:") {
			assert.Contains(t, strings.Fields(line), "nh")
			checked++
		}
	}
	assert.NotZero(t, checked)
}

func TestAHugePageIsSplitBeforeAPartOfItIsReleased(t *testing.T) {
	if host.HugePageSize() != hugePage {
		t.Skip("the host has no huge pages of 2 MiB")
	}
	p := newPool(t, 64<<20)
	splitsFor := func(r Run) int {
		require.NoError(t, p.Trim())
		before := host.Calls(host.CallAdvise)
		p.Give(Run{r.Start + 64<<10, 64 << 10})
		require.NoError(t, p.Trim())
		return host.Calls(host.CallAdvise) - before
	}
	small, err := take(p, 8<<20)
	require.NoError(t, err)
	assert.Zero(t, splitsFor(small), "it has no huge page yet")
	_, err = take(p, 1<<20)
	require.NoError(t, err)
	huge, err := take(p, 1<<20)
	require.NoError(t, err)
	assert.Positive(t, splitsFor(huge))
}
