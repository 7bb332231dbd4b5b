//go:build !((linux || darwin || freebsd || windows) && (amd64 || arm64))

package mergetest

import (
	"testing"

	"github.com/heapwright/heapwright/alloc/alloctest"
)

func hugeGap(t *testing.T, _ alloctest.Factory) { t.Skip("this host has no regions") }
