//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package host

// MappingLimit returns the most mappings that the process may have, or
// [math.MaxInt] where the host sets no limit. A mapping is a run of pages with
// one state and one access. The Go runtime dies when it cannot make one, so
// callers must stay well below the limit.
func MappingLimit() int {
	if limit := seam.mappingLimit.Load(); limit != 0 {
		return int(limit)
	}
	return sysMappingLimit()
}

// Resident returns how many of the process's bytes are in physical memory,
// and whether the host can tell.
func Resident() (bytes uint64, ok bool) { return sysResident() }

// PhysicalMemory returns the size of the machine's memory, and whether the
// host can tell. It takes no account of a container's limit.
func PhysicalMemory() (bytes uint64, ok bool) { return sysPhysicalMemory() }

// MappingCount returns how many mappings the process has, and whether the host
// can tell. It takes time in proportion to the answer.
func MappingCount() (n int, ok bool) { return sysMappingCount() }
