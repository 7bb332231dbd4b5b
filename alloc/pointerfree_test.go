package alloc

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

// occupy fills n slots from id's first with another type, for one test.
func occupy(t *testing.T, id typeID, n uint32) {
	for i := range n {
		slot := &accepted[(id.slot()+i)%uint32(len(accepted))]
		old := slot.Swap(uintptr(idOf[struct{}]()))
		t.Cleanup(func() { slot.Store(old) })
	}
}

func TestAnAcceptedTypeTakesTheFastPathAndARefusedOneNever(t *testing.T) {
	type good struct{ _ int }
	type bad struct{ _ *int }
	occupy(t, idOf[good](), 1)
	accepted[idOf[good]().slot()].Store(0)
	assert.NoError(t, checkType[good]())
	assert.Error(t, checkType[bad]())
	assert.True(t, idOf[good]().known())
	assert.False(t, idOf[bad]().known())
}

func TestTypesThatCollideInTheCacheKeepTheirOwnVerdicts(t *testing.T) {
	type good struct{ _ int }
	type bad struct{ _ *int }
	for _, taken := range []uint32{maxProbes, 1} {
		t.Run("", func(t *testing.T) {
			occupy(t, idOf[good](), taken)
			occupy(t, idOf[bad](), taken)
			for range 2 {
				assert.NoError(t, checkType[good]())
				assert.ErrorIs(t, checkType[bad](), ErrGoPointers)
			}
		})
	}
}
