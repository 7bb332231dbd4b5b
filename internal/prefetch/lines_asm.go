//go:build (amd64 || arm64) && !purego && !heapwright_noasm

package prefetch

import "unsafe"

// lines loads the line at from, and those after it that start below to.
func lines(from, to uintptr)

// each loads the line at each of n addresses, the last first. There must be one.
//
//go:noescape
func each(addresses unsafe.Pointer, n int)
