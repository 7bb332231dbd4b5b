//go:build (amd64 || arm64) && !purego

package prefetch

// lines loads the line at from, and those after it that start below to.
func lines(from, to uintptr)
