package cache

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"

	"github.com/heapwright/heapwright/internal/atomicfile"
)

// Save writes a snapshot of the entries to w, for [Cache.Load]. The cache stays
// in use meanwhile, and the snapshot holds what [Cache.All] would give. Save
// buffers its writes, and holds no lock during them. The package's documentation
// gives the format.
func (c *Cache) Save(w io.Writer) error { return during("save", c.save(w)) }

func (c *Cache) save(w io.Writer) error {
	out, date := newFrameWriter(w), c.clock.calendar()
	c.walk(func(s *shard, e entry, _ *position) bool {
		s.unlockAndSave(out, e, date)
		return out.err == nil
	})
	// A cache that was closed meanwhile has lost entries, so the end is left off.
	return c.ifOpen(out.finish)
}

// SaveFile is [Cache.Save] to a file. It replaces the file whole or not at all,
// also if the disk is full or the process is killed. It writes a temporary file in
// the same directory first, which a process that is killed may leave behind.
func (c *Cache) SaveFile(path string) error {
	err := atomicfile.Replace(path, func(f *os.File) error { return c.save(f) })
	return during("save "+path, err)
}

// during names the work in which an error arose.
func during(work string, err error) error {
	if err == nil || err == ErrClosed {
		return err
	}
	return fmt.Errorf("cache: %s: %w", work, err)
}

// unlockAndSave writes an entry's record. It unlocks first if that calls the user's writer.
func (s *shard) unlockAndSave(out *frameWriter, e entry, date calendar) {
	key, value := e.key(), e.value()
	var room [4 * binary.MaxVarintLen64]byte
	header := recordHeader{uint64(len(key)), uint64(len(value)), date.toUnix(e.deadline()), uint64(e.header().freq)}.append(room[:0])
	if len(header)+len(key)+len(value) <= out.room() {
		defer s.mu.Unlock()
	} else {
		b := e.block()
		s.borrow(b)
		s.mu.Unlock()
		defer s.release(b)
	}
	out.write(header)
	out.write(key)
	out.write(value)
}

// recordHeader stands before each key in a snapshot.
type recordHeader struct{ keySize, valueSize, expiry, freq uint64 }

func (h recordHeader) append(to []byte) []byte {
	for _, field := range [...]uint64{h.keySize, h.valueSize, h.expiry, h.freq} {
		to = binary.AppendUvarint(to, field)
	}
	return to
}

func (h *recordHeader) read(in io.ByteReader) (err error) {
	for _, field := range [...]*uint64{&h.keySize, &h.valueSize, &h.expiry, &h.freq} {
		if *field, err = binary.ReadUvarint(in); err != nil {
			return err
		}
	}
	if max(h.keySize, h.valueSize) > maxLimit || h.expiry > math.MaxInt64 {
		return errors.New("a number is out of range")
	}
	return nil
}
