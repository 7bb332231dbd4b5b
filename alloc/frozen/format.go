package frozen

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"math/rand/v2"
)

// A file is a header, a layout, the data and a bitmap. docs/frozen.md specifies
// them. Files of every released version must open for ever.

const (
	magic   = "\x89HWFRZ\r\n"
	version = 1

	headerSize   = 64
	dataAlign    = 64
	baseAlign    = 2 << 20
	maxDataStart = 1 << 20 // decoding a forged layout can take 100 times its size

	littleEndian = 'L'
	bigEndian    = 'B'
)

// header is stored little-endian, whatever the data's order is.
type header struct {
	Magic     [len(magic)]byte
	Version   uint32
	WordSize  uint8
	ByteOrder uint8
	Reserved  uint16 // 0
	Base      uint64 // the address of the file's first byte that the data is linked for
	DataStart uint64 // this and the next three are offsets in the file
	DataEnd   uint64
	FileEnd   uint64
	Root      uint64
	BodySum   uint32 // of the data and the bitmap
	HeadSum   uint32 // of the rest of the header, and the layout
}

func newHeader() header {
	return header{
		Magic:     [len(magic)]byte([]byte(magic)),
		Version:   version,
		WordSize:  uint8(wordSize),
		ByteOrder: nativeOrder(),
		Base:      randomBase(),
	}
}

func nativeOrder() uint8 {
	if binary.NativeEndian.Uint16([]byte{1, 0}) == 1 {
		return littleEndian
	}
	return bigEndian
}

// Bases are drawn from a range that the loader, Go's heap and the race detector
// seldom use. The range is no part of the format.
const lowestBase, highestBase uint64 = 0x4100_0000_0000, 0x5400_0000_0000

// randomBase is random so that a process can map many files, and the old and
// the new one of a name, each at its own base.
func randomBase() uint64 {
	if wordSize == 4 {
		return baseAlign // such hosts read the file
	}
	return lowestBase + rand.Uint64N((highestBase-lowestBase)/baseAlign)*baseAlign
}

func checksum(sum uint32, b []byte) uint32 {
	return crc32.Update(sum, crc32.MakeTable(crc32.Castagnoli), b)
}

// encode returns l with the spaces after it that align the data.
func (l layout) encode() ([]byte, error) {
	text, err := json.Marshal(l)
	text = append(text, bytes.Repeat([]byte{' '}, -len(text)&(dataAlign-1))...)
	if headerSize+len(text) > maxDataStart {
		return nil, fmt.Errorf("the layout of its %d types is too long", len(l))
	}
	return text, err
}

// encode returns the header and the layout, with the checksum of both.
func (h header) encode(layoutText []byte) []byte {
	head, _ := binary.Append(nil, binary.LittleEndian, h) // it fails only for a type of no fixed size
	head = head[:headerSize-crc32.Size]
	head = binary.LittleEndian.AppendUint32(head, checksum(checksum(0, head), layoutText))
	return append(head, layoutText...)
}

// bitmapSize returns the bytes of the bitmap for size bytes of data.
func bitmapSize(size uint64) uint64 { return (size/uint64(wordSize) + 7) / 8 }

// readHead reads and checks the header of a file of the given size, and returns
// it with the layout.
func readHead(f io.ReaderAt, size uint64) (h header, layoutText []byte, err error) {
	head := make([]byte, headerSize)
	n, err := f.ReadAt(head, 0)
	if err != nil && err != io.EOF {
		return h, nil, err
	}
	_, _ = binary.Decode(head, binary.LittleEndian, &h) // head is long enough
	switch {
	case !bytes.HasPrefix([]byte(magic), head[:min(n, len(magic))]):
		return h, nil, damaged("it does not start as a frozen file does")
	case n < headerSize:
		return h, nil, damaged("it has only %d bytes", n)
	case h.Version != version:
		return h, nil, fmt.Errorf("%w: the file has format version %d, and this release reads version %d",
			errors.ErrUnsupported, h.Version, version)
	case h.FileEnd != size:
		return h, nil, damaged("it has %d bytes, and its header says %d", size, h.FileEnd)
	case h.DataStart < headerSize || h.DataStart > min(size, maxDataStart):
		return h, nil, damaged("its data starts at offset %d", h.DataStart)
	}
	layoutText = make([]byte, h.DataStart-headerSize)
	if _, err := f.ReadAt(layoutText, headerSize); err != nil {
		return h, nil, err
	}
	if !bytes.HasPrefix(h.encode(layoutText), head) {
		return h, nil, damaged("the checksum of its header is wrong")
	}
	return h, layoutText, h.check()
}

// check returns an error unless the file is for this kind of machine, and its
// parts lie where they should.
func (h header) check() error {
	switch {
	case uintptr(h.WordSize) != wordSize:
		return fmt.Errorf("%w: the word size is %d in the file and %d in the program", ErrLayout, h.WordSize, wordSize)
	case h.ByteOrder != nativeOrder():
		return fmt.Errorf("%w: the byte order is %q in the file and %q in the program", ErrLayout, h.ByteOrder, nativeOrder())
	case h.Reserved != 0:
		return damaged("its header's reserved bytes are not zero")
	case h.DataStart%dataAlign != 0 || h.DataEnd%8 != 0 || h.DataEnd < h.DataStart || h.DataEnd > h.FileEnd ||
		h.FileEnd-h.DataEnd != bitmapSize(h.DataEnd-h.DataStart):
		return damaged("its data cannot lie from offset %d to %d", h.DataStart, h.DataEnd)
	case h.FileEnd > math.MaxInt:
		return fmt.Errorf("%d bytes are too many for this host", h.FileEnd)
	case h.Base == 0 || h.Base%baseAlign != 0 || h.Base > math.MaxUint-h.FileEnd:
		return damaged("it cannot be linked for address %#x", h.Base)
	}
	return nil
}

// holds reports whether a reference may refer to the extent bytes at offset.
// What has no size lies at offset 0, and all else lies in the data.
func (h *header) holds(offset, extent uint64) bool {
	if extent == 0 {
		return offset == 0
	}
	return h.DataStart <= offset && offset <= h.DataEnd && extent <= h.DataEnd-offset
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}
