//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package phys

import (
	"bytes"
	"iter"

	"github.com/heapwright/heapwright/vmem/internal/addr"
)

// Search yields each address at which the memory holds word, in order. The word
// has no zero byte, and cannot overlap itself.
func (m *Memory) Search(word []byte) iter.Seq[addr.Phys] {
	return func(yield func(addr.Phys) bool) {
		seam := make([]byte, len(word))
		for part, b := range m.Tile(addr.Between(0, m.Size)) {
			if b < ReadOnly {
				continue
			}
			data := m.Bytes(part)
			for at := 0; ; at += len(word) {
				i := bytes.Index(data[at:], word)
				if i < 0 {
					break
				}
				if at += i; !yield(addr.Phys(part.Start) + addr.Phys(at)) {
					return
				}
			}
			// The word may also start in this part and end in a later one.
			for at := max(0, len(data)-len(word)+1); at < len(data); at++ {
				if pa := addr.Phys(part.Start) + addr.Phys(at); data[at] == word[0] {
					if n, _ := m.Load(pa, seam); bytes.Equal(seam[:n], word) && !yield(pa) {
						return
					}
				}
			}
		}
	}
}
