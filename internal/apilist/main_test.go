package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestListsExportedNamesOnly(t *testing.T) {
	lines, err := list("../../alloc")
	require.NoError(t, err)
	assert.Subset(t, lines, []string{
		"alloc: func Buffer(b []byte) Source",
		"alloc: var ErrOutOfMemory error",
		"alloc: field Layout.Size uintptr",
		"alloc: func (*Locked) Stats() Stats",
		"alloc: type Source interface{Base() unsafe.Pointer; Cap() uintptr; Grow(size uintptr) error; Len() uintptr}",
	})
	for _, line := range lines {
		assert.NotContains(t, line, "Locked.mu")
	}
}
