//go:build !heapwright_nolinkname

package offheap

import _ "unsafe" // for go:linkname

// slotCount is the number of processors with a cache of their own.
const slotCount = 512

// procPin returns the number of the caller's processor, and keeps any other
// goroutine from running on it until procUnpin. The runtime has promised to
// keep the two linkable: go.dev/issue/67401.
//
//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

// pinState is empty, since the runtime keeps it.
type pinState struct{}

// pin returns a slot whose cache, if it has one, is the caller's until unpin.
func (h *Heap) pin() *slot { return &h.slots[min(uint(procPin()), slotCount)] }

func (*slot) unpin() { procUnpin() }
