//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package dump

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/table"
)

// A raw image has no header, so its first bytes can be anything, another
// format's signature included. Every image that vmem saves must open as raw.
// Those are whole frames, unless the memory was opened from bytes that are not.
// So a file of whole frames needs better evidence.

// readerOf returns the reader for a file's format.
func readerOf(file []byte) reader {
	read, confirms := bySignature(file)
	if read == nil || len(file)%addr.PageSize == 0 && (endsWithOwnRoot(file) || !confirms(file)) {
		return readRaw
	}
	return read
}

// never is the evidence for what may just as well be the contents of a memory.
func never([]byte) bool { return false }

// bySignature returns the reader that a file's first bytes ask for, if any.
func bySignature(file []byte) (reader, evidence) {
	switch {
	case isCore(file):
		return readCore, coreFillsFile
	case bytes.HasPrefix(file, []byte(limeSignature)):
		return readLiME, limeFillsFile
	case startsAsZlib(file):
		return refuse("compressed with zlib, as by LiME's compress=1", "unpack it with pigz -dz"), isZlib
	}
	for _, f := range foreign {
		for _, signature := range f.signatures {
			if bytes.HasPrefix(file, []byte(signature)) {
				return refuse(f.name, f.advice), f.confirms
			}
		}
	}
	if _, ok := tarEntry(file, 0); ok {
		return refuse("a tar archive", "extract the dump from it"), tarFillsFile
	}
	if isText(file) {
		return refuse("text, such as HTML", "check that it is the right file, and that its download worked"), never
	}
	return nil, nil
}

const (
	viaVolatility = "convert it to a raw image with Volatility 3: vol -f FILE layerwriter"
	// makedumpfile reads a compressed kdump file only to write another.
	asELF = "dump again as ELF, with QEMU's dump-guest-memory and no -z, -l or -s, with virsh dump --memory-only --format elf, or with makedumpfile -E /proc/vmcore"
)

// foreign is the formats that are recognised and not read.
var foreign = []struct {
	signatures   []string
	confirms     evidence
	name, advice string
}{
	{[]string{"KDUMP   ", "DISKDUMP"}, hasKdumpHeaders, "a compressed kdump file", asELF + "; or copy its pages to a raw image with libkdumpfile"},
	{[]string{"makedumpfile"}, hasFlattenedRecord, "a kdump file in makedumpfile's flattened format", "unflatten it with makedumpfile -R OUT < FILE, and if that is no ELF core, " + asELF},
	{[]string{"PAGEDU64", "PAGEDUMP"}, hasWindowsMachine, "a Windows crash dump", viaVolatility},
	{[]string{"MDMP\x93\xa7"}, hasMinidumpDirectory, "a Windows minidump of one process", "it has no physical memory, so take a complete memory dump instead"},
	{[]string{"HIBR", "hibr", "WAKE", "wake", "RSTR"}, hasHibernationPageSize, "a Windows hibernation file", "convert it to a raw image with Volatility 2's imagecopy"},
	{[]string{"QEVM\x00\x00\x00", "LibvirtQemud"}, namesItsMachine, "a saved state of QEMU or libvirt", "restore the guest, and dump it with dump-guest-memory or virsh dump --memory-only"},
	{[]string{"\xd0\xbe\xd2\xbe", "\xd1\xba\xd1\xba", "\xd2\xbe\xd2\xbe", "\xd3\xbe\xd3\xbe"}, hasVMwareGroup, "a VMware snapshot", viaVolatility},
	{[]string{"AVML\x02\x00\x00\x00"}, hasSnappyStream, "a compressed AVML dump", "convert it to LiME with AVML's converter"},
	{[]string{"\x1f\x8b\x08"}, isGzip, "compressed with gzip", "unpack it with gunzip"},
	{[]string{zstdSignature, pzstdSignature}, framesFillFile, "compressed with zstd", "unpack it with zstd -d"},
	{[]string{"\xfd7zXZ\x00"}, isXZ, "compressed with xz", "unpack it with xz -d"},
	{[]string{"BZh"}, isBzip2, "compressed with bzip2", "unpack it with bzip2 -d"},
	{[]string{lz4Signature, legacyLZ4Signature}, framesFillFile, "compressed with lz4", "unpack it with lz4 -d"},
	{[]string{"\x89LZO\x00"}, isLzop, "compressed with lzop", "unpack it with lzop -d"},
	{[]string{"PK\x03\x04"}, isZip, "a zip or AFF4 archive", "extract the dump from it"},
	{[]string{"7z\xbc\xaf\x27\x1c"}, is7z, "a 7z archive", "extract the dump from it"},
	{[]string{"Rar!\x1a\x07\x00", "Rar!\x1a\x07\x01\x00"}, isDense, "a RAR archive", "extract the dump from it"},
	{[]string{"EVF\x09\r\n\xff\x00"}, isDense, "an EnCase evidence file", "convert it to a raw image with ewfexport"},
}

func refuse(name, advice string) reader {
	return func([]byte) (Dump, error) {
		return Dump{}, fmt.Errorf("%w: the file is %s: %s", errors.ErrUnsupported, name, advice)
	}
}

// endsWithOwnRoot reports whether the last frame is a root table as vmem builds
// them, which is where a memory's first space has it. No table can lie in frame
// 0, as the signature does.
func endsWithOwnRoot(file []byte) (found bool) {
	for word := range slices.Chunk(file[len(file)-addr.PageSize:], table.EntrySize) {
		e := table.Entry(u64(word))
		if e != 0 && (e&^table.Accessed != table.Link(e.Table()) || e.Table() == 0 || uint64(e.Table()) >= uint64(len(file))) {
			return false
		}
		found = found || e != 0
	}
	return found
}
