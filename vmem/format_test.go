//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"debug/elf"
	"errors"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
)

// noise returns bytes that look as compressed data does.
func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func inTar(data []byte) []byte {
	var b bytes.Buffer
	w := tar.NewWriter(&b)
	_ = w.WriteHeader(&tar.Header{Name: "dump", Size: int64(len(data))})
	_, _ = w.Write(data)
	_ = w.Close()
	return b.Bytes()
}

func inZip(data []byte) []byte {
	var b bytes.Buffer
	w := zip.NewWriter(&b)
	entry, _ := w.Create("dump")
	_, _ = entry.Write(data)
	_ = w.Close()
	return b.Bytes()
}

// packedFiles returns files of over 4 frames, by what their errors say. Where Go
// has no writer, the header is a real file's.
func packedFiles() map[string][]byte {
	data, sevenZipEnd := noise(5*PageSize), encode(uint64(1<<20), uint64(90), uint32(0))
	headed := func(header string) []byte { return append([]byte(header), data...) }
	return map[string][]byte{
		"with zstd":  headed("\x28\xb5\x2f\xfd\x04\x58\x00\x00\x10"),
		"zstd -d":    headed("\x50\x2a\x4d\x18\x04\x00\x00\x00\x00\x00\x02\x00\x28\xb5\x2f\xfd\x04\x58\x00\x00\x10"),
		"with xz":    headed("\xfd7zXZ\x00\x00\x04\xe6\xd6\xb4\x46"),
		"with bzip2": headed("BZh91AY&SY"),
		"with lz4":   headed("\x04\x22\x4d\x18\x64\x70\xb9\x00\x00\x01\x80"),
		"lz4 -d":     headed("\x02\x21\x4c\x18\x00\x00\x01\x00"),
		"with lzop":  headed("\x89LZO\x00\r\n\x1a\n" + string(make([]byte, 1028))), // as a blank block packs
		"7z archive": encode([]byte("7z\xbc\xaf\x27\x1c\x00\x04"), crc32.ChecksumIEEE(sevenZipEnd), sevenZipEnd, data),
		"with zlib":  packed(zlib.NewWriter, data),
		"a zip":      inZip(data),
		"AFF4":       inZip(make([]byte, 20<<20)),
		"tar":        inTar(data),
		"RAR":        headed("Rar!\x1a\x07\x01\x00"),
	}
}

func assertRefused(t *testing.T, file rawImage, want string) {
	t.Helper()
	m, err := OpenImage(file.save(t))
	if err == nil {
		must(t, m.Close())
	}
	assert.ErrorIs(t, err, errors.ErrUnsupported, want)
	assert.ErrorContains(t, err, want)
}

func TestPackedFilesAreNamedThoughCutAtAFrame(t *testing.T) {
	for want, file := range packedFiles() {
		assertRefused(t, file, want)
		if want != "tar" { // whose header has runs of zeros
			assertRefused(t, file[:4*PageSize], want)
		}
	}
	assertRefused(t, inTar(make([]byte, 4*PageSize-3*512)), "tar")
	assertRefused(t, inFrames(inTar(pathImage())), "tar")
	assertRefused(t, inTar(bytes.Repeat(append(noise(2*PageSize), newImage(1)...), 200))[:Size2M], "tar")
}

func TestTextIsNoImage(t *testing.T) {
	for _, text := range []string{"<html>404</html>", "\r\n<!DOCTYPE html>", "<p>Gr\xf6\xdfe", `{"error": 403}`, "CR3=1000\n"} {
		assertRefused(t, rawImage(text), "text, such as HTML")
	}
}

func xenCore(pages int) []byte {
	h := elf.Header64{Type: uint16(elf.ET_CORE), Machine: uint16(elf.EM_X86_64), Shoff: 64, Shentsize: 64, Shnum: 3, Phentsize: 56}
	copy(h.Ident[:], elf.ELFMAG+"\x02\x01\x01")
	notes := note("Xen", 0x2000000, nil)
	sections := []elf.Section64{
		{}, {Type: uint32(elf.SHT_NOTE), Off: 256, Size: uint64(len(notes))}, {Type: uint32(elf.SHT_PROGBITS), Off: PageSize, Size: uint64(pages) * PageSize},
	}
	return append(inFrames(encode(h, sections, notes)), newImage(pages)...)
}

func TestXenCoreIsNamed(t *testing.T) {
	for _, file := range []rawImage{xenCore(4), xenCore(4)[:2*PageSize], append(xenCore(4), "names"...)} {
		assertRefused(t, file, "a Xen core")
	}
}

func TestSavedImageOpensThoughItStartsWithAPackedFile(t *testing.T) {
	starts := [][]byte{xenCore(1), inTar([]byte("small")), inTar(make([]byte, 2*Size2M))[:PageSize], []byte("<html>\n")}
	for _, file := range packedFiles() {
		starts = append(starts, file, file[:PageSize])
	}
	for _, start := range starts {
		for _, size := range []uint64{16 * PageSize, Size2M} {
			m, path := newTestMemory(t, size), filepath.Join(t.TempDir(), "image")
			must(t, errors.Join(m.WritePhys(0, start), m.WritePhys(PhysAddr(size-PageSize), noise(PageSize)), m.Save(path)))
			opened, err := OpenImage(path)
			if assert.NoError(t, err, "%q in %d bytes", start[:4], size) {
				assert.Equal(t, []any{FormatRaw, size}, []any{opened.Format(), opened.Size()})
				must(t, opened.Close())
			}
		}
	}
}

// wholeLZ4 returns a file in each of lz4's formats, with one block of n bytes.
// They are all 0xff, as in a block of zeros.
func wholeLZ4(n int) [][]byte {
	block := encode(uint32(n), bytes.Repeat([]byte{0xff}, n))
	return [][]byte{
		encode([]byte("\x04\x22\x4d\x18\x64\x70\xb9"), block, uint32(0), []byte("hash")),
		encode([]byte("\x04\x22\x4d\x18\x78\x70"), uint64(1<<22), []byte("h"), block, []byte("hash"), uint32(0)),
		encode([]byte("\x02\x21\x4c\x18"), block),
	}
}

func TestLZ4OfZerosIsNamed(t *testing.T) {
	for i, file := range wholeLZ4(4 * PageSize) {
		assertRefused(t, file[:3*PageSize], "with lz4")
		assertRefused(t, wholeLZ4(8*PageSize - len(file))[i], "with lz4")
	}
}

// Erased flash is all ones, and emulators poison the memory that they hand out.
func TestSavedImageOpensThoughItsUnusedMemoryIsNotZero(t *testing.T) {
	long := noise(1<<20 + 64<<10)
	starts := append(wholeLZ4(PageSize), packed(zlib.NewWriter, long), inZip(long), inTar(make([]byte, 2*Size2M))[:PageSize])
	for _, file := range packedFiles() {
		starts = append(starts, file)
	}
	for _, fill := range []string{"\xff", "\xef\xbe\xad\xde"} {
		m, path := newTestMemory(t, 3<<20), filepath.Join(t.TempDir(), "image")
		for _, start := range starts {
			must(t, errors.Join(m.WritePhys(0, bytes.Repeat([]byte(fill), 3<<20/len(fill))), m.WritePhys(0, start), m.Save(path)))
			opened, err := OpenImage(path)
			if assert.NoError(t, err, "%q, then %q", start[:4], fill) {
				must(t, opened.Close())
			}
		}
	}
}

// Such as an initrd. Only the first MiB of a stream is unpacked.
func TestSavedImageOpensThoughItStartsWithALongStream(t *testing.T) {
	data := noise(1<<20 + 64<<10)
	for _, start := range [][]byte{packed(gzip.NewWriter, data), packed(zlib.NewWriter, data), inZip(data)} {
		m, path := newTestMemory(t, Size2M), filepath.Join(t.TempDir(), "image")
		must(t, errors.Join(m.WritePhys(0, start), m.Save(path)))
		assert.Equal(t, FormatRaw, openTestImage(t, path).Format())
		assertRefused(t, start[:1<<20+PageSize], "the file is")
	}
}

func TestDumpThatIsPaddedWithZerosIsStillTheDump(t *testing.T) {
	for size, totals := range map[int][]int64{3 * PageSize: {4 * PageSize, 6 * PageSize, 1<<20 + 512}, 1 << 20: {1<<20 + PageSize, 8 << 20, 8<<20 + 512}} {
		data := pattern(size, 0)
		for format, file := range map[Format][]byte{
			FormatELF:  coreFile{loads: []elf.Prog64{load(Size1G, 0, uint64(size))}, data: data}.bytes(),
			FormatLiME: limeRange(Size1G, data),
		} {
			for _, total := range totals {
				path := filepath.Join(t.TempDir(), "disk")
				must(t, errors.Join(os.WriteFile(path, file, 0o600), os.Truncate(path, total)))
				m := openTestImage(t, path)
				assert.Equal(t, format, m.Format(), "%d bytes in %d", size, total)
				assert.Equal(t, []Extent{{Size1G, uint64(size)}}, m.Extents())
			}
			memory := rawImage(slices.Concat(inFrames(file), newImage(1), pattern(PageSize, 0), newImage(1)))
			assert.Equal(t, FormatRaw, openTestImage(t, memory.save(t)).Format(), "what follows is no padding")
		}
	}
}

// QEMU writes a section after the last segment.
func TestRealCoresThatArePaddedAreStillCores(t *testing.T) {
	for _, guest := range []string{"espfix-256m", "kdump-la57"} {
		path := linuxCore(t, guest)
		info, err := os.Stat(path)
		must(t, err)
		must(t, os.Truncate(path, (info.Size()+Size2M)&^(PageSize-1)))
		assert.Equal(t, FormatELF, openTestImage(t, path).Format(), guest)
	}
}

func TestOneByteFarBehindADumpMakesItPartOfASavedImage(t *testing.T) {
	m, path := newTestMemory(t, 80<<20), filepath.Join(t.TempDir(), "image")
	must(t, errors.Join(m.WritePhys(0, limeRange(0, noise(1<<20))), m.WritePhys(40<<20, []byte{1}), m.Save(path)))
	assert.Equal(t, FormatRaw, openTestImage(t, path).Format())
}

func TestFormatsHaveNames(t *testing.T) {
	assert.Equal(t, []string{"raw", "ELF core", "LiME", "Format(9)"}, []string{FormatRaw.String(), FormatELF.String(), FormatLiME.String(), Format(9).String()})
}
