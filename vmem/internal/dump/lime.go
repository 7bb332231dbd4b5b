//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package dump

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/cause"
)

// A LiME file is ranges of memory, each after a header:
//
//	0         4         8               16             24         32
//	│ "EMiL"  │ version │ first address │ last address │ reserved │
//
// Zeros may follow the last range, where the file was written to a disk.
const (
	limeSignature  = "EMiL\x01\x00\x00\x00"
	limeHeaderSize = 32
)

func readLiME(file []byte) (d Dump, err error) {
	if len(file) < limeHeaderSize {
		return d, errors.New("the LiME file ends within its first header")
	}
	d.Format = LiME
	for at := uint64(0); ; {
		header := section(file, at, limeHeaderSize)
		if len(header) < limeHeaderSize || header[0] == 0 && isBlank(file[at:]) {
			return d, nil
		}
		first, last := u64(header[8:]), u64(header[16:])
		switch {
		case !bytes.HasPrefix(header, []byte(limeSignature)):
			return d, fmt.Errorf("the LiME file has no header at offset %#x, where a range ends", at)
		case last < first || last >= 1<<addr.MaxPhysBits:
			return d, fmt.Errorf("the LiME header at offset %#x is %w: it runs from %#x to %#x", at, cause.ErrOutOfRange, first, last)
		case len(d.Parts) == maxParts:
			return d, fmt.Errorf("%w: the LiME file has more than %d ranges", cause.ErrOutOfRange, maxParts)
		}
		p := Part{first, at + limeHeaderSize, last - first + 1}
		d.Parts, at = append(d.Parts, p), p.Offset+p.Length
	}
}
