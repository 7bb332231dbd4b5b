// Package prefetch asks the processor to load memory that is about to be used.
package prefetch

import "unsafe"

// line is the size of a line of the processor's cache, or a divisor of it.
const line = 64

// Range starts to load the n bytes at address, and at least one line. It never
// faults, so the memory need not be mapped.
func Range(address, n uintptr) { lines(address&^(line-1), address+n) }

// Each starts to load the line at each address, from the last to the first.
func Each[Address ~uintptr](addresses []Address) {
	if len(addresses) > 0 {
		each(unsafe.Pointer(&addresses[0]), len(addresses))
	}
}
