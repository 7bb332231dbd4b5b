package atomicfile

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const (
	tempFormat = ".heapwright-%016x.tmp"

	// abandonedAfter is how long a temporary file may lie unwritten. A writer that
	// stalls for longer may find its file gone, and then fails with path intact.
	abandonedAfter = time.Hour
)

func tempName(dir string) string {
	return filepath.Join(dir, fmt.Sprintf(tempFormat, rand.Uint64()))
}

// isTempName reports whether tempName could have chosen name.
func isTempName(name string) bool {
	_, digits, _ := strings.Cut(strings.TrimSuffix(name, filepath.Ext(name)), "-")
	number, err := strconv.ParseUint(digits, 16, 64)
	return err == nil && name == fmt.Sprintf(tempFormat, number)
}

// removeAbandoned removes what killed processes left in dir, as far as it can.
func removeAbandoned(dir string) {
	d, err := os.Open(dir)
	if err != nil {
		return
	}
	defer d.Close()
	names, _ := d.Readdirnames(0)
	for _, name := range names {
		if !isTempName(name) {
			continue
		}
		path := filepath.Join(dir, name)
		if info, err := os.Lstat(path); err == nil && time.Since(info.ModTime()) > abandonedAfter {
			_ = os.Remove(path)
		}
	}
}
