package offheap

import (
	"testing"

	"github.com/heapwright/heapwright/internal/host"
)

func TestMain(m *testing.M) {
	if host.ReservingCostsMemory() {
		maxCapacity = 2 << 30
	}
	m.Run()
}
