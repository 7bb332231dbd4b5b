//go:build (darwin || freebsd || windows) && (amd64 || arm64)

package host

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestSharedFilesAreUnsupported(t *testing.T) {
	_, err := NewSharedFile(PageSize())
	assert.ErrorIs(t, err, errors.ErrUnsupported)
}
