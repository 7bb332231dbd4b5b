//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package alloctest

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAFaultInARegionFailsTheCaseAndNotTheProcess(t *testing.T) {
	readsBeforeGrowing := mutate(func(m *mutant) { m.ref.inUse = *(*uintptr)(m.src.Base()) })
	assert.ErrorContains(t, firstFailure("Model/CleanRegion", readsBeforeGrowing), "invalid memory address")
}
