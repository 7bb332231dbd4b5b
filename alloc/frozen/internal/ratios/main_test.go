//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Each lookup checks its value, so a report also shows that the tree is right.
func TestTheReportHasARowForEachTarget(t *testing.T) {
	var out strings.Builder
	require.NoError(t, report(&out, t.TempDir(), 2000, 1))
	for _, name := range []string{"Save, processor time", "Open and one lookup", "WithoutChecksum", "Lookups in the file", "Memory for Save"} {
		assert.Regexp(t, name+` +\d`, out.String())
	}
	assert.Regexp(t, `The file +0\.1\d+ MiB +0\.0\d+ MiB +gob's file +2\.\d+`, out.String())
}
