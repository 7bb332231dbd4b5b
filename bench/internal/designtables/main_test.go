//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/heapwright/heapwright/bench"
)

func TestEveryDesignAndTraceExists(t *testing.T) {
	for _, name := range designNames {
		assert.True(t, slices.ContainsFunc(bench.Designs(), func(d bench.Design) bool { return d.Name == name }), name)
	}
	for _, path := range tracePaths {
		assert.FileExists(t, filepath.Join("../../..", path))
	}
}

func TestOnlyADesignThatFinishesEveryTraceHasAMean(t *testing.T) {
	took := func(ns float64) bench.Result { return bench.Result{Outcome: bench.OK, NsPerOp: ns} }
	text := table("Time", "%.1f", []column{
		{"a", map[string]bench.Result{bench.Baseline: took(10), "bump": took(20), "stack": took(5)}},
		{"b", map[string]bench.Result{bench.Baseline: took(5), "bump": took(40), "stack": {Outcome: bench.TooSlow}}},
	}, timeOverGo)
	assert.Contains(t, text, "| Time | a | b | Geometric mean |\n|---|--:|--:|--:|\n")
	assert.Contains(t, text, "| `bump` | 2.0 | 8.0 | 4.0 |\n| `stack` | 0.5 | too slow | |\n")
}
