//go:build !(amd64 || arm64) || purego || heapwright_noasm

package prefetch

import "unsafe"

// lines does nothing: Go has no load that cannot fault.
func lines(from, to uintptr) {}

func each(addresses unsafe.Pointer, n int) {}
