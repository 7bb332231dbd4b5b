package alloc_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/heapwright/heapwright/alloc"
)

func TestAlignUpRoundsToTheNextMultiple(t *testing.T) {
	for _, c := range []struct{ n, align, want uintptr }{
		{0, 8, 0}, {1, 8, 8}, {8, 8, 8}, {9, 1, 9}, {4097, 4096, 8192}, {^uintptr(0), 2, 0},
	} {
		assert.Equal(t, c.want, alloc.AlignUp(c.n, c.align), "AlignUp(%d, %d)", c.n, c.align)
	}
}
