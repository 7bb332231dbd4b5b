package host

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestOnlyTheHugePagesThatARangeCutsAreSplit(t *testing.T) {
	huge, page := HugePageSize(), PageSize()
	if huge == 0 {
		t.Skip("the host has no huge pages")
	}
	memory, err := unix.Mmap(-1, 0, int(4*huge), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	require.NoError(t, err)
	defer unix.Munmap(memory)
	start := -uintptr(unsafe.Pointer(&memory[0])) % huge
	for _, c := range []struct {
		from, to uintptr
		splits   int
	}{{0, 2 * huge, 0}, {page, 2 * huge, 1}, {0, huge + page, 1}, {page, huge + page, 2}, {page, page, 0}} {
		before := Calls(CallAdvise)
		SplitHugePages(unsafe.Pointer(&memory[start+c.from]), c.to-c.from)
		assert.EqualValues(t, c.splits, Calls(CallAdvise)-before, "%+v", c)
	}
}
