//go:build !((linux || darwin || freebsd || windows) && (amd64 || arm64))

package alloctest

// regionSources is empty on the hosts that package vmem does not support.
func regionSources() []sourceKind { return nil }
