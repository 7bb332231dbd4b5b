//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package dump

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"hash/crc32"
	"io"
	"math"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/heapwright/heapwright/vmem/internal/addr"
)

// The evidence for files that a dump is packed in, or that arrive in its place.
// Such a file is either whole, and ends where its format says, or it is cut
// short, and has data up to its end.

// shareOfSamples returns the share of a file's samples that pass a test. It takes
// a few hundred of one size, from the file's start to its end.
func shareOfSamples(file []byte, size uint64, test func(sample []byte) bool) float64 {
	const samples = 256
	size = min(size, uint64(len(file)))
	last, passed := (uint64(len(file))-size)/addr.PageSize, 0
	for i := range uint64(samples) {
		if test(section(file, last*i/(samples-1)*addr.PageSize, size)) {
			passed++
		}
	}
	return float64(passed) / samples
}

// showsZeros reports whether some sample of a file has a run of n zeros.
func showsZeros(file []byte, n uint64) bool {
	zeros := make([]byte, n)
	return shareOfSamples(file, addr.RoundUp(n, addr.PageSize), func(sample []byte) bool { return bytes.Contains(sample, zeros) }) > 0
}

// isFill reports whether b is one word over and over, as unused memory is. The
// word is zero, or all ones in erased flash, or an emulator's poison.
func isFill(b []byte) bool { return bytes.HasPrefix(b, b[8:]) }

// showsFill reports whether some sample of n bytes is all fill.
func showsFill(file []byte, n uint64) bool { return shareOfSamples(file, n, isFill) > 0 }

// tooManyZeros is a run that compressed data does not have, and memory does.
const tooManyZeros = 256

// isDense reports whether a file has data all over, as a compressed one does.
func isDense(file []byte) bool {
	return !showsZeros(file, tooManyZeros) && !showsFill(file, addr.PageSize)
}

// isCutArchive reports whether an archive that should reach end is cut short. An
// archive may hold a dump as it is, zeros and all, so a large one need not be
// dense. One that is mostly fill is taken for a memory that holds its start.
func isCutArchive(file []byte, end uint64) bool {
	return end > uint64(len(file)) && (isDense(file) || len(file) > smallestMachine && shareOfSamples(file, addr.PageSize, isFill) < 0.5)
}

func isXZ(file []byte) bool {
	const flags, checksum = 6, 8
	hasFooter := bytes.HasSuffix(file, slices.Concat(file[flags:checksum], []byte("YZ")))
	return hasFooter || crc32.ChecksumIEEE(file[flags:checksum]) == u32(file[checksum:]) && isDense(file)
}

// isBzip2 looks for the mark that starts a block.
func isBzip2(file []byte) bool { return bytes.HasPrefix(file[4:], []byte("1AY&SY")) && isDense(file) }

// isLzop looks for the rest of a long signature. LZO writes a zero for each 255
// bytes of a match, so a blank block of 256 KiB becomes a thousand zeros.
func isLzop(file []byte) bool {
	return bytes.HasPrefix(file[5:], []byte("\r\n\x1a\n")) && !showsZeros(file, 2<<10) && !showsFill(file, addr.PageSize)
}

// isZip looks for the end of the directory, or else for a sound first entry.
func isZip(file []byte) bool {
	const version, method, size, nameSize, extraSize, headerSize = 4, 8, 18, 26, 28, 30
	if hasZipFooter(file) {
		return true
	}
	if file[version] >= 64 || u16(file[method:]) >= 100 || u16(file[nameSize:]) == 0 {
		return false
	}
	inflate := func(r io.Reader) (io.Reader, error) {
		_, err := io.CopyN(io.Discard, r, headerSize+int64(u16(file[nameSize:]))+int64(u16(file[extraSize:])))
		return flate.NewReader(r), err
	}
	end := uint64(u32(file[size:])) + addr.PageSize // with room for the directory
	return isDense(file) || isCutArchive(file, end) || deflateFillsFile(file, inflate)
}

// hasZipFooter looks for the record that ends the directory. Its comment ends the file.
func hasZipFooter(file []byte) bool {
	const size, commentSize = 22, 20
	last := file[len(file)-addr.PageSize:]
	at := bytes.LastIndex(last[:len(last)-size+4], []byte("PK\x05\x06"))
	return at >= 0 && at+size+int(u16(last[at+commentSize:])) == len(last)
}

// is7z adds the offset and the size of the header that ends an archive.
func is7z(file []byte) bool {
	const checksum, offset, size, headerSize = 8, 12, 20, 32
	end := headerSize + u64(file[offset:]) + u64(file[size:])
	sound := crc32.ChecksumIEEE(file[offset:headerSize]) == u32(file[checksum:])
	return end == uint64(len(file)) || sound && isCutArchive(file, end)
}

const tarBlock = 512

// tarEntry returns the size of the data after the header at offset, if that
// header's checksum is right. A tar file has no signature at its start.
func tarEntry(file []byte, offset uint64) (size uint64, ok bool) {
	const sizeAt, sumAt, sumEnd = 124, 148, 156
	header := section(file, offset, tarBlock)
	if len(header) < tarBlock {
		return 0, false
	}
	octal := func(field []byte) uint64 {
		n, _ := strconv.ParseUint(string(bytes.Trim(field, " \x00")), 8, 64)
		return n
	}
	var sum uint64
	for i, b := range header {
		if sumAt <= i && i < sumEnd {
			b = ' '
		}
		sum += uint64(b)
	}
	field := header[sizeAt:][:12]
	if size = octal(field); field[0] == 0x80 { // From 8 GiB on, the size is binary.
		for _, b := range field[5:] {
			size = size<<8 | uint64(b)
		}
	}
	return size, sum == octal(header[sumAt:sumEnd])
}

// tarFillsFile steps over the entries. Two empty blocks follow them, and then
// zeros up to a multiple of 20 blocks.
func tarFillsFile(file []byte) bool {
	var end uint64
	for size, ok := tarEntry(file, 0); ok; size, ok = tarEntry(file, end) {
		end += tarBlock + addr.RoundUp(size, tarBlock)
	}
	rest := section(file, end, math.MaxUint64)
	return end <= uint64(len(file)) && len(rest) < 22*tarBlock && isPadding(file, end) || isCutArchive(file, end)
}

// isText reports whether a file is lines of text or markup, such as the page of
// an error that was downloaded in place of a dump.
func isText(file []byte) bool {
	start := section(file, 0, trialBytes)
	if slices.ContainsFunc(start, func(c byte) bool { return c < '\t' || '\r' < c && c < ' ' }) {
		return false
	}
	return start[0] == '<' || utf8.Valid(start) && bytes.ContainsAny(start, "\n<{")
}

// trialBytes is how much of a stream is unpacked to tell it from bytes that begin like one.
const trialBytes = 1 << 20

func isGzip(file []byte) bool {
	return deflateFillsFile(file, func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) })
}

// deflateFillsFile is true if a stream ends with the file, or is sound as far as
// it is tried and has data up to the file's end. Deflate packs zeros into zeros, so
// it need not be dense. But in a real stream a block's header soon interrupts them.
func deflateFillsFile(file []byte, open func(io.Reader) (io.Reader, error)) bool {
	trial := section(file, 0, trialBytes)
	rest := bytes.NewReader(trial)
	z, err := open(rest)
	if err == nil {
		_, err = io.Copy(io.Discard, z)
	}
	if err != io.ErrUnexpectedEOF {
		return err == nil && rest.Len() == 0
	}
	const tooMuchFill = 20 << 10
	return isDense(file) || len(bytes.TrimRight(trial, "\x00")) > addr.PageSize && !showsFill(file, tooMuchFill)
}

func openZlib(r io.Reader) (io.Reader, error) { return zlib.NewReader(r) }

// startsAsZlib unpacks a little, since the signature is only a check on two bytes.
func startsAsZlib(file []byte) bool {
	z, err := openZlib(bytes.NewReader(section(file, 0, trialBytes)))
	if err == nil {
		_, err = io.CopyN(io.Discard, z, addr.PageSize)
	}
	return err == nil
}

func isZlib(file []byte) bool { return deflateFillsFile(file, openZlib) }
