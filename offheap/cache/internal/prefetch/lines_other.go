//go:build !(amd64 || arm64) || purego

package prefetch

// lines does nothing: Go has no load that cannot fault.
func lines(from, to uintptr) {}
