//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package phys

import (
	"bytes"
	"iter"
	"os"

	"github.com/heapwright/heapwright/internal/atomicfile"
	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/frames"
)

// Save writes a raw image. It replaces a file at path only once the new one is whole.
func (m *Memory) Save(path string) error { return atomicfile.Replace(path, m.writeImage) }

func (m *Memory) writeImage(f *os.File) error {
	if err := f.Truncate(int64(m.Size)); err != nil {
		return err
	}
	uses := ^frames.AnyBlank
	if m.Arena == nil {
		uses |= frames.AnyBlank // the other side of a live view can write to a free frame
	}
	for used := range m.Frames.Extents(addr.Between(0, m.Size), uses) {
		for part, b := range m.Tile(used) {
			if b < ReadOnly {
				continue
			}
			for offset, data := range nonZero(m.Bytes(part)) {
				if _, err := f.WriteAt(data, int64(part.Start)+int64(offset)); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// nonZero yields the runs of frames in data that are not all zero, each with its offset.
func nonZero(data []byte) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		var zeroes [addr.PageSize]byte
		for start := 0; start < len(data); {
			end := start
			for end < len(data) {
				frame := data[end:min(end+addr.PageSize, len(data))]
				if bytes.Equal(frame, zeroes[:len(frame)]) {
					break
				}
				end += len(frame)
			}
			if end > start && !yield(start, data[start:end]) {
				return
			}
			start = end + addr.PageSize
		}
	}
}
