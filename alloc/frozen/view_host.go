//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package frozen

import (
	"os"

	"github.com/heapwright/heapwright/internal/host"
)

// viewOf returns the best view of f that the host gives: shared at base, else a
// private mapping, else a copy that is read.
func viewOf(f *os.File, size uintptr, base uint64) (view, error) {
	// A forged file must not take addresses that the runtime counts on.
	if lowestBase <= base && base < highestBase {
		if v, err := host.MapViewAt(f, size, uintptr(base)); err == nil {
			return v, nil
		}
	}
	if v, err := host.MapViewCopy(f, size); err == nil {
		return v, nil
	}
	return host.ReadView(f, size)
}
