//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package dump

import "bytes"

// The evidence for zstd and lz4. A file of either is a row of what they call
// frames, and a frame is a row of blocks that each start with their size.

const (
	zstdSignature      = "\x28\xb5\x2f\xfd"
	pzstdSignature     = "\x50\x2a\x4d\x18\x04\x00\x00\x00" // a skippable frame
	lz4Signature       = "\x04\x22\x4d\x18"
	legacyLZ4Signature = "\x02\x21\x4c\x18"
)

// framesFillFile is true if the frames end with the file, or are cut short by its
// end. Both formats pack zeros into repeating bytes, so fill says nothing here.
func framesFillFile(file []byte) bool {
	const skippable = 0x184d2a50 // and the next 15
	for at, sound := uint64(0), true; sound; {
		switch start := section(file, at, 8); {
		case len(start) < 8:
			return at == uint64(len(file)) || !showsZeros(file, tooManyZeros)
		case u32(start)&^15 == skippable:
			at += 8 + uint64(u32(start[4:]))
		case bytes.HasPrefix(start, []byte(zstdSignature)):
			at, sound = zstdFrameEnd(file, at)
		case bytes.HasPrefix(start, []byte(lz4Signature)):
			at, sound = lz4FrameEnd(file, at)
		case bytes.HasPrefix(start, []byte(legacyLZ4Signature)):
			at, sound = legacyLZ4FrameEnd(file, at)
		default:
			sound = false
		}
	}
	return false
}

// zstdFrameEnd returns where the frame at an offset ends, which may be beyond the
// file. The format is RFC 8878.
func zstdFrameEnd(file []byte, at uint64) (end uint64, sound bool) {
	const repeated, reserved = 1, 3 // kinds of block
	const headerSize, largestBlock = 3, 128 << 10
	flags := file[at+4]
	single := uint64(flags >> 5 & 1)
	at += 5 + (1 - single) + [...]uint64{0, 1, 2, 4}[flags&3] + [...]uint64{single, 2, 4, 8}[flags>>6]
	for last := false; !last; {
		b := section(file, at, headerSize)
		if len(b) < headerSize {
			return at + headerSize, true
		}
		header := uint64(u16(b)) | uint64(b[2])<<16
		kind, size := header>>1&3, header>>3
		if header == 0 || kind == reserved || size > largestBlock {
			return 0, false
		}
		if kind == repeated {
			size = 1
		}
		at, last = at+headerSize+size, header&1 != 0
	}
	return at + uint64(flags&4), true // a checksum, if that bit is set
}

// lz4FrameEnd is zstdFrameEnd for lz4. A block of size 0 ends the frame.
func lz4FrameEnd(file []byte, at uint64) (end uint64, sound bool) {
	const hasDictionary, hasChecksum, hasSize, blocksHaveChecksums = 0x01, 0x04, 0x08, 0x10
	const stored = 1 << 31 // in a block's size
	flags, sizeCode := file[at+4], file[at+5]
	if flags&0xc2 != 0x40 || sizeCode&0xcf != 0x40 { // version 1, and one of four sizes of block
		return 0, false
	}
	optional := func(flag byte, size uint64) uint64 {
		if flags&flag == 0 {
			return 0
		}
		return size
	}
	largestBlock := uint32(256) << (2 * (sizeCode >> 4))
	at += 7 + optional(hasSize, 8) + optional(hasDictionary, 4)
	for {
		header := section(file, at, 4)
		if len(header) < 4 || u32(header) == 0 {
			return at + 4 + optional(hasChecksum, 4), true
		}
		size := u32(header) &^ stored
		if size > largestBlock {
			return 0, false
		}
		at += 4 + uint64(size) + optional(blocksHaveChecksums, 4)
	}
}

// legacyLZ4FrameEnd is zstdFrameEnd for lz4's first format. That frame ends at
// the first word that is not a block's size.
func legacyLZ4FrameEnd(file []byte, at uint64) (end uint64, sound bool) {
	const largestBlock = 9 << 20 // 8 MiB that did not pack
	for at += 4; ; {
		header := section(file, at, 4)
		if len(header) < 4 || u32(header) == 0 || u32(header) > largestBlock {
			return at, true
		}
		at += 4 + uint64(u32(header))
	}
}
