//go:build (linux || darwin || freebsd) && (amd64 || arm64)

package host

import (
	"time"

	"golang.org/x/sys/unix"
)

// ProcessorTime returns the time that all of the process's threads have run,
// in the program and in the kernel.
func ProcessorTime() time.Duration {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // it fails only for a wrong argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
