package fill_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/heapwright/heapwright/internal/fill"
)

func TestSetFillsAnyLengthAndFirstOtherFindsAnyChange(t *testing.T) {
	for n := range 70 {
		b := make([]byte, n)
		fill.Set(b, 0xDD)
		assert.Equal(t, bytes.Repeat([]byte{0xDD}, n), b)
		assert.Equal(t, -1, fill.FirstOther(b, 0xDD))
		for i := n - 1; i >= 0; i-- {
			b[i] = 0
			assert.Equal(t, i, fill.FirstOther(b, 0xDD))
		}
	}
}
