package main

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/offheap"
)

func TestEveryTraceVerifiesOnOffheapAndItsRivals(t *testing.T) {
	traces, err := loadTraces()
	require.NoError(t, err)
	h, err := offheap.New()
	require.NoError(t, err)
	defer h.Close()
	m := new(modernc)
	defer m.heap.Close()
	for i, ops := range []int{430_475, 672_170, 326_772, 411_309, 550_200} {
		assert.Equal(t, ops, traces[i].Len())
		for _, a := range []alloc.Allocator{h, h.Local(), m, cgoMalloc{}} {
			assert.NoError(t, traces[i].Verify(context.Background(), a, nil), "%T", a)
		}
		assert.NoError(t, h.Check())
	}
}

func TestAMissingLibraryIsNotTimedUnderItsName(t *testing.T) {
	replay, err := buildReplay(t.TempDir())
	require.NoError(t, err)
	assert.True(t, replay.has(""))
	assert.False(t, replay.has("libnosuchmalloc.so"))
}

func TestSectionsPrintTheirTargets(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(lab{out: &out, rounds: 1, scale: 20}, []string{"speed", "scaling", "handoff", "memory", "fit"}))
	for _, line := range []string{"offheap.Local / modernc.org/memory ", "two goroutines / one", "under a mutex", "resident / live"} {
		assert.Contains(t, out.String(), line)
	}
	assert.Contains(t, out.String(), "at least 94: met", "utilisation does not depend on the machine")
}

func TestBadArgumentsAreErrors(t *testing.T) {
	assert.ErrorContains(t, run(lab{rounds: 1}, []string{"sped"}), `no section is named "sped"`)
	assert.ErrorContains(t, run(lab{}, nil), "-rounds is 0")
}

func TestMediansAndVerdicts(t *testing.T) {
	var out strings.Builder
	l, samples := lab{out: &out, rounds: 3}, []float64{9, 1, 4}
	m, err := l.medians(func() (x float64, _ error) { x, samples = samples[0], samples[1:]; return x, nil })
	require.NoError(t, err)
	assert.Equal(t, []float64{4}, m)
	assert.InDelta(t, 4, geomean([]float64{2, 8}), 1e-9)
	l.atMost("x", 2, 1)
	assert.Contains(t, out.String(), "at most 1: MISSED")
}
