//go:build linux && (amd64 || arm64)

package vmem

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/internal/host"
)

func TestSavedImageIsSparse(t *testing.T) {
	r := reserveTest(t, Size1G)
	must(t, r.Grow(8<<20))
	must(t, rawWrite(r, 5<<20, 1))
	path := filepath.Join(t.TempDir(), "image")
	must(t, r.space.mem.Save(path))
	info, err := os.Stat(path)
	must(t, err)
	assert.EqualValues(t, r.space.mem.Size(), info.Size())
	assert.Less(t, info.Sys().(*syscall.Stat_t).Blocks*512, int64(1<<20))
}

func TestSharedMemoryWorksWithoutMemfd(t *testing.T) {
	for _, answer := range []error{syscall.ENOSYS, syscall.EPERM} {
		defer host.RefuseMemfd(answer)()
		newRegionModel(t, Shared()).run(randomRegionOps(1, 20))
	}
}

func TestSubprocessInheritsNoDescriptor(t *testing.T) {
	descriptors := func() []string {
		out, err := exec.Command("ls", "/proc/self/fd").Output()
		must(t, err)
		return strings.Fields(string(out))
	}
	before := descriptors()
	newTestRegion(t, 1<<20, Shared())
	pathImage().open(t)
	assert.Equal(t, before, descriptors())
}

func TestReserveUnderALimitOnAddressSpace(t *testing.T) {
	statm, err := os.ReadFile("/proc/self/statm")
	must(t, err)
	var pages uint64
	_, err = fmt.Sscan(string(statm), &pages)
	must(t, err)
	var old, now syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_AS, &old))
	limit := syscall.Rlimit{Cur: pages*uint64(os.Getpagesize()) + 65*Size1G, Max: old.Max}
	if limit.Cur > old.Cur {
		t.Skip("the limit is lower already")
	}
	must(t, syscall.Setrlimit(syscall.RLIMIT_AS, &limit))
	defer func() { must(t, syscall.Setrlimit(syscall.RLIMIT_AS, &old)) }()
	if must(t, syscall.Getrlimit(syscall.RLIMIT_AS, &now)); now != limit {
		t.Skip("an emulator ignores the limit")
	}

	_, err = Reserve(66 * Size1G)
	require.ErrorIs(t, err, syscall.ENOMEM)
	must(t, reserveTest(t, 64*Size1G).Grow(1))
}
