//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package qemu

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/vmem"
)

const (
	spaceCount = 12
	pageCount  = 60 // calls of Map in each space

	// The root's first entry covers the addresses below this. It is the guest's.
	firstTested = 1 << 39
	halfSize    = 1 << 47
)

// opcodes are the values of every byte of data. Each is "mov $imm32, %reg".
var opcodes = []byte{0xB8, 0xB9, 0xBA, 0xBB, 0xBD, 0xBE, 0xBF}

// world is a memory with random page tables in it.
type world struct {
	*testing.T
	rng    *rand.Rand
	mem    *vmem.Memory
	spaces map[uint64]*vmem.Space // by CR3
}

// target is a range that was mapped once, and so is worth an access.
type target struct {
	space *vmem.Space
	start vmem.VirtAddr
	size  uint64
}

func (w *world) oneIn(n int) bool { return w.rng.IntN(n) == 0 }

func pick[T any](w *world, from ...T) T { return from[w.rng.IntN(len(from))] }

func newWorld(t *testing.T, seed uint64) (*world, []target) {
	mem, err := vmem.NewMemory(ramSize)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, mem.Close()) })
	require.NoError(t, mem.ReserveFrames(0, recordsLimit))
	w := &world{t, rand.New(rand.NewPCG(seed, 0)), mem, map[uint64]*vmem.Space{}}

	require.NoError(t, mem.WritePhys(0, w.data(dataEnd)))
	var targets []target
	for range spaceCount {
		targets = append(targets, w.addSpace()...)
	}
	return w, targets
}

func (w *world) data(n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = pick(w, opcodes...)
	}
	return data
}

func isData(pa vmem.PhysAddr) bool { return pa < holeStart || holeEnd <= pa && pa < dataEnd }

func (w *world) addSpace() (targets []target) {
	s, err := vmem.NewSpace(w.mem)
	require.NoError(w, err)
	w.spaces[uint64(s.Root())] = s

	// The guest sees RAM at address 0. With Accessed and Dirty set at every
	// level beforehand, its own work changes no entry.
	require.NoError(w, s.Map(0, 0, ramSize, vmem.Writable|vmem.User|vmem.Huge|vmem.Accessed|vmem.Dirty))
	require.NoError(w, s.Read(0, make([]byte, 1), vmem.KernelMode))

	for range pageCount {
		if t, ok := w.mapSomething(s); ok {
			targets = append(targets, t)
		}
	}
	for _, t := range targets {
		// Both calls split a huge page.
		switch va := t.start + vmem.VirtAddr(w.rng.Uint64N(min(t.size/vmem.PageSize, 4))*vmem.PageSize); w.rng.IntN(12) {
		case 0:
			require.NoError(w, s.Unmap(va, vmem.PageSize))
		case 1:
			require.NoError(w, s.Protect(va, vmem.PageSize, w.flags()))
		}
	}
	for _, t := range targets {
		if path := w.path(s, t.start); w.oneIn(4) {
			w.damage(path)
		}
	}
	return targets
}

// mapSomething maps a few small pages or a huge one. It favours a few indexes
// at each level, so that pages meet each other and the ends of both halves.
func (w *world) mapSomething(s *vmem.Space) (target, bool) {
	index := func() uint64 { return pick[uint64](w, 0, 0, 1, 510, 511, 511, w.rng.Uint64N(512)) }
	root := pick(w, 1, 2, 255, 255, 256, 256, 511, 511, 1+w.rng.Uint64N(511), 1+w.rng.Uint64N(511))
	va := uint64(int64((root<<39|index()<<30|index()<<21|index()<<12)<<16) >> 16)

	size, flags := (1+w.rng.Uint64N(4))*vmem.PageSize, w.flags()
	pa := holeEnd + w.rng.Uint64N(dataEnd-holeEnd-size)&^(vmem.PageSize-1)
	switch w.rng.IntN(8) {
	case 0:
		size, flags, va, pa = vmem.Size1G, flags|vmem.Huge, va&^(vmem.Size1G-1), 0
	case 1, 2:
		size, flags, va, pa = vmem.Size2M, flags|vmem.Huge, va&^(vmem.Size2M-1), pa&^(vmem.Size2M-1)
	default:
		size = min(size, halfSize-va%halfSize)
	}
	err := s.Map(vmem.VirtAddr(va), vmem.PhysAddr(pa), size, flags)
	if err != nil {
		require.ErrorIs(w, err, vmem.ErrMapped)
	}
	return target{s, vmem.VirtAddr(va), size}, err == nil
}

func (w *world) flags() vmem.Flags {
	flags := vmem.Flags(w.rng.Uint64()) & (vmem.WriteThrough | vmem.NoCache | vmem.Global | vmem.PAT | vmem.Software)
	for _, f := range []vmem.Flags{vmem.Writable, vmem.User} {
		if !w.oneIn(4) {
			flags |= f
		}
	}
	if w.oneIn(4) {
		flags |= vmem.NoExecute
	}
	return flags
}

// damage changes one entry of a path in a way that Map and Protect never do.
func (w *world) damage(path []entry) {
	level := w.rng.IntN(len(path))
	e, leaf := path[level], level == len(path)-1
	switch w.rng.IntN(10) {
	case 0, 1:
		e.Value &^= vmem.Writable
	case 2, 3:
		e.Value &^= vmem.User
	case 4:
		e.Value |= vmem.NoExecute
	case 5:
		e.Value &^= vmem.Present
	case 6: // an address bit that the processor does not have
		e.Value |= 1 << (physBits + w.rng.IntN(52-physBits))
	case 7: // bits that the processor ignores
		e.Value |= vmem.Software | vmem.Global
	default:
		if !leaf { // reserved in the root; elsewhere a huge page that is misaligned
			e.Value |= vmem.Huge
		} else if len(path) < 4 { // the reserved low bits of a huge page's address
			e.Value |= 1 << (13 + w.rng.IntN(8+9*(3-len(path))))
		}
	}
	w.store(e)
}

// path returns the entries that a walk of va reads, from the root down.
func (w *world) path(s *vmem.Space, va vmem.VirtAddr) []entry {
	walk, _ := s.Walk(va) // a walk that fails has steps too
	path := make([]entry, len(walk.Steps))
	for i, step := range walk.Steps {
		path[i] = entry{step.Table + vmem.PhysAddr(step.Index)*8, vmem.Flags(step.Entry)}
	}
	return path
}

func (w *world) load(pa vmem.PhysAddr) vmem.Flags {
	var b [8]byte
	require.NoError(w, w.mem.ReadPhys(pa, b[:]))
	return vmem.Flags(binary.LittleEndian.Uint64(b[:]))
}

func (w *world) store(e entry) {
	require.NoError(w, w.mem.WritePhys(e.Addr, binary.LittleEndian.AppendUint64(nil, uint64(e.Value))))
}

// accesses returns at least n records. They come in short series at one
// address, of which only the first starts with an empty TLB.
func (w *world) accesses(targets []target, n int) (records []record) {
	for len(records) < n {
		t := pick(w, targets...)
		r, ok := w.firstOfSeries(t.space, w.addressNear(t))
		if !ok {
			continue
		}
		for range 1 + w.rng.IntN(3) {
			r.Op, r.User = operation(w.rng.Uint64N(uint64(operations))), w.rng.Uint64N(2)
			r.Value = binary.LittleEndian.Uint64(w.data(8))
			records = append(records, r)
			r.Fresh = 0
		}
	}
	return records
}

// addressNear favours the last bytes of a page, and the two ends of t.
func (w *world) addressNear(t target) vmem.VirtAddr {
	off := w.rng.Uint64N(min(t.size, dataEnd))
	switch short := 1 + w.rng.Uint64N(8); w.rng.IntN(40) {
	case 0: // not canonical
		off ^= 1 << (47 + w.rng.IntN(17))
	case 1, 2, 3:
		off = -short
	case 4, 5, 6:
		off = t.size - short
	case 7, 8, 9, 10, 11, 12, 13, 14:
		off = off&^(vmem.PageSize-1) + vmem.PageSize - short
	}
	return t.start + vmem.VirtAddr(off)
}

// firstOfSeries picks the controls, and the Accessed and Dirty bits on the way
// to va. It refuses an address at which an access could reach anything but data.
func (w *world) firstOfSeries(s *vmem.Space, va vmem.VirtAddr) (record, bool) {
	r := record{Fresh: 1, CR0: baseCR0, CR3: uint64(s.Root()), EFER: baseEFER, Addr: va}
	if w.oneIn(2) {
		r.CR0 |= cr0WP
	}
	if !w.oneIn(3) {
		r.EFER |= eferNXE
	}
	require.NoError(w, s.SetControl(r.control()))
	for _, end := range []vmem.VirtAddr{va, va + 7} {
		if pa, err := s.Translate(end); end < firstTested || err == nil && !isData(pa) {
			return r, false
		}
		for _, e := range w.path(s, end) {
			if slices.ContainsFunc(r.entries(), func(seen entry) bool { return seen.Addr == e.Addr }) {
				continue
			}
			e.Value = e.Value&^usedBits | vmem.Flags(w.rng.Uint64()&w.rng.Uint64())&usedBits
			r.Entries[r.Count] = e
			r.Count++
		}
	}
	return r, true
}

func (r *record) entries() []entry { return r.Entries[:r.Count] }

func (r *record) control() vmem.Control {
	return vmem.Control{WriteProtect: r.CR0&cr0WP != 0, NoExecute: r.EFER&eferNXE != 0, PhysBits: physBits}
}
