//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"bytes"
	"errors"
	"iter"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestResolveChecksAndMarksAndReachesDevices(t *testing.T) {
	s := newTestSpace(t, 1<<20)
	must(t, s.Map(0, device, PageSize, Writable|NoExecute))
	for _, c := range []struct {
		kind  Access
		mode  Mode
		err   error
		marks Flags
	}{
		{ReadAccess, UserMode, pageFault(8, CodePresent|CodeUser), 0},
		{FetchAccess, KernelModeAC, pageFault(8, CodePresent|CodeFetch), 0},
		{ReadAccess, KernelMode, nil, Accessed},
		{WriteAccess, KernelMode, nil, Accessed | Dirty},
	} {
		pa, err := s.Resolve(8, c.kind, c.mode)
		assert.Equal(t, c.err, err)
		assert.Equal(t, err == nil, pa == device+8)
		assert.Equal(t, c.marks, list(t, s)[0].Flags&(Accessed|Dirty))
	}
	assert.ErrorIs(t, second(s.Resolve(0, 3, KernelMode)), ErrOutOfRange)
	assert.ErrorIs(t, second(s.Resolve(0, ReadAccess, 2)), ErrOutOfRange)

	s.SetFaultHandler(func(f *Fault) error { return s.Map(f.Addr, device, PageSize, 0) })
	assert.NoError(t, second(s.Resolve(Size1G, ReadAccess, KernelMode)))
	must(t, s.Close())
	for _, err := range []error{second(s.Resolve(8, ReadAccess, KernelMode)), second(s.Peek(0, nil)), s.SetRoot(0), s.SetProtections(0)} {
		assert.ErrorIs(t, err, ErrClosed)
	}
}

func TestPeekIgnoresPermissionsAndChangesNothing(t *testing.T) {
	s, want := newTestSpace(t, 1<<20), pattern(2*PageSize, 0)
	must(t, errors.Join(s.mem.WritePhys(0, want), s.Map(0, PageSize, PageSize, User), s.Map(PageSize, 0, PageSize, NoExecute), s.Map(Size1G, device, PageSize, 0), s.SetProtections(SMAP)))
	s.SetFaultHandler(func(*Fault) error { panic("called") })
	before, got := contents(t, s.mem), make([]byte, 2*PageSize)
	n, err := s.Peek(PageSize-1, got)
	assert.Equal(t, pageFault(2*PageSize, 0), err)
	assert.Equal(t, append(want[2*PageSize-1:], want[:PageSize]...), got[:n])
	assert.NoError(t, second(s.Peek(0, got)))
	assert.ErrorIs(t, second(s.Peek(Size1G, got)), ErrNoMemory)
	assert.True(t, bytes.Equal(before, contents(t, s.mem)))
	assert.Zero(t, s.TLBStats())
}

func TestSMEPAndSMAPKeepTheKernelOffUserPages(t *testing.T) {
	r := newTestRegion(t, 1<<20)
	s, b := r.space, []byte{0}
	must(t, errors.Join(r.Grow(1), s.Map(0, 3<<20, PageSize, rwu), s.Map(PageSize, 3<<20, PageSize, Writable)))
	must(t, s.SetControl(Control{true, false, 52}))
	for p := range SMEP | SMAP + 1 {
		must(t, s.Write(0, b, UserMode)) // a line in the TLB must not get round the checks
		must(t, s.SetProtections(p))
		refusal := func(by Protections, code ErrorCode) error {
			if p&by == 0 {
				return nil
			}
			return pageFault(0, CodePresent|code)
		}
		assert.Equal(t, refusal(SMAP, 0), s.Read(0, b, KernelMode))
		assert.Equal(t, refusal(SMAP, CodeWrite), s.Write(0, b, KernelMode))
		assert.Equal(t, refusal(SMEP, CodeFetch), s.Fetch(0, b, KernelModeAC))
		assert.NoError(t, errors.Join(s.Write(0, b, KernelModeAC), s.Fetch(0, b, UserMode), s.Fetch(PageSize, b, KernelMode), s.Write(PageSize, b, KernelMode), s.Write(r.addr(0), b, KernelMode)))
	}
	assert.ErrorIs(t, s.SetProtections(4), ErrOutOfRange)
}

func TestSetRootKeepsOnlyGlobalPages(t *testing.T) {
	a := newTestSpace(t, 1<<20)
	b, err := NewSpace(a.mem)
	must(t, errors.Join(err, a.Map(0, 0x1000, PageSize, 0), b.Map(0, 0x2000, PageSize, 0), a.Map(upperHalf+PageSize, 0x3000, PageSize, Global)))
	assert.ErrorIs(t, a.SetRoot(b.Root()), errors.ErrUnsupported)
	const notAddress = 3<<62 | 0xfff
	for _, pge := range []uint64{0x80, 0} {
		s, err := OpenCPU(a.mem, CPU{CR0: longMode.CR0, CR3: uint64(a.Root() | notAddress), CR4: 0x20 | pge, EFER: longMode.EFER})
		must(t, err)
		hits(t, s, 0, upperHalf+PageSize)
		assert.ErrorIs(t, s.SetRoot(device), ErrBadTable)
		must(t, s.SetRoot(b.Root()|notAddress))
		assert.Equal(t, []PhysAddr{b.Root(), 0x2000}, []PhysAddr{s.Root(), translate(t, s, 0)})
		assert.Equal(t, pge != 0, second(s.Translate(upperHalf+PageSize)) == nil)
	}
	s, err := OpenSpace(a.mem, a.Root()|notAddress)
	must(t, err)
	assert.Equal(t, a.Root(), s.Root())
}

func TestGlobalPagesLeaveTheTLBOnceTheGuestClearsPGE(t *testing.T) {
	im := append(pathImage(), newImage(1)...)
	im.set(3, 4, Present|Global, 0)
	s := im.open(t)
	survives := func(change func() error) bool {
		must(t, s.SetRoot(0))
		translate(t, s, 0)
		must(t, errors.Join(change(), s.SetRoot(5*PageSize)))
		return second(s.Translate(0)) == nil
	}
	set := func(on bool) func() error { return func() error { return s.SetGlobalPages(on) } }
	assert.True(t, s.GlobalPages())
	assert.True(t, survives(set(true)))
	assert.False(t, survives(set(false)))
	assert.False(t, survives(func() error { return s.SetControl(Control{PhysBits: 46}) }))
	assert.False(t, survives(set(false)))
	assert.False(t, s.GlobalPages())
	assert.False(t, survives(set(true)), "setting the bit flushes too")
	assert.True(t, survives(set(true)))
	must(t, s.Close())
	assert.ErrorIs(t, s.SetGlobalPages(true), ErrClosed)
}

func TestWritePhysFlushesOnlyForTablesInUse(t *testing.T) {
	for frame := range PhysAddr(5) {
		s := pathImage().open(t)
		for i := range 2 { // the first write always flushes, and here the second walk is a quick one
			must(t, s.mem.WritePhys(4*PageSize, []byte{byte(i)}))
			s.FlushPage(0)
			translate(t, s, 0)
		}
		must(t, s.mem.WritePhys(frame*PageSize, entryBytes(0)))
		before := s.TLBStats().Hits
		_, err := s.Translate(0)
		assert.Equal(t, []bool{frame == 4, frame == 4}, []bool{err == nil, s.TLBStats().Hits > before}, "frame %d", frame)
	}

	first := pathImage().open(t)
	translate(t, first, 0)
	must(t, first.mem.WritePhys(3*PageSize, entryBytes(0)))
	assert.ErrorIs(t, second(first.Translate(0)), ErrNotMapped)

	// A global line outlives its root.
	im := append(pathImage(), newImage(1)...)
	im.set(3, 4, rwu|Global, 0)
	s := im.open(t)
	must(t, s.mem.WritePhys(4*PageSize, []byte{1}))
	translate(t, s, 0)
	must(t, errors.Join(s.SetRoot(5*PageSize), s.mem.WritePhys(0, entryBytes(0))))
	assert.ErrorIs(t, second(s.Translate(0)), ErrNotMapped)
}

func TestFlushPageDropsEveryPieceOfAHugePage(t *testing.T) {
	s := newTestSpace(t, 1<<20)
	must(t, s.Map(0, 0, 2*Size1G, Huge))
	pieces := []VirtAddr{0, 100 * PageSize, Size1G - PageSize, Size1G + PageSize}
	for range 2 {
		hits(t, s, pieces...)
		s.FlushPage(Size2M)
		s.FlushPage(1 << 50) // not canonical
		assert.Equal(t, []bool{false, false, false, true}, hits(t, s, pieces...))
	}
}

func TestFiveLevelsHaveAddressesOf57Bits(t *testing.T) {
	s, err := NewFiveLevelSpace(newTestMemory(t, 8<<20))
	must(t, err)
	must(t, s.SetControl(Control{true, true, 52}))
	assert.Equal(t, 5, s.Levels())
	const top, bottom = 1 << 56, 0xff00_0000_0000_0000
	want := []Mapping{
		page(halfSize-PageSize, 0, PageSize, 0), page(halfSize, 0x1000, PageSize, 0), page(1<<48+halfSize, 0x2000, PageSize, 0), page(top-Size1G, 0, Size1G, 0),
		page(bottom, Size2M, Size2M, 0), page(upperHalf, 0x3000, PageSize, 0), page(1<<64-PageSize, 0x4000, PageSize, 0),
	}
	for _, p := range want {
		must(t, s.Map(p.Virt, p.Phys, p.Size, Huge))
	}
	require.Equal(t, want, list(t, s))
	for pass := range 2 {
		for _, p := range want {
			before := s.TLBStats().Hits
			assert.Equal(t, p.Phys, translate(t, s, p.Virt))
			if p.Virt>>48 == 1 {
				assert.Equal(t, pass == 1, s.TLBStats().Hits > before)
			}
		}
	}
	assert.Equal(t, "PML5", steps(t, s, bottom)[0].Level.String())
	assert.Equal(t, &Fault{top, GeneralProtection, 0}, second(s.Translate(top)))
	assert.ErrorIs(t, s.Map(top-PageSize, 0, 2*PageSize, 0), ErrNonCanonical)

	r, err := s.NewRegion(1<<50, 1<<20)
	must(t, errors.Join(err, r.Grow(1), s.Write(1<<50, []byte{7}, UserMode)))
	assert.Equal(t, byte(7), regionBytes(r, 0, 1)[0])
	assert.ErrorIs(t, s.Unmap(0, top), ErrInUse)
	must(t, r.Close())
	for _, p := range want {
		must(t, s.Unmap(p.Virt, p.Size))
		assert.ErrorIs(t, second(s.Translate(p.Virt)), ErrNotMapped)
	}
	assert.Equal(t, 1, tables(s))
}

func collect(t *testing.T, seq iter.Seq2[Mapping, error]) (all []Mapping) {
	for m, err := range seq {
		must(t, err)
		all = append(all, m)
	}
	return all
}

func TestMappingsInARange(t *testing.T) {
	s := newTestSpace(t, 1<<20)
	all := []Mapping{page(0, 0, PageSize, 0), page(Size2M, 0, Size2M, 0), page(upperHalf, 0, PageSize, 0), page(1<<64-PageSize, 0, PageSize, 0)}
	for _, p := range all {
		must(t, s.Map(p.Virt, p.Phys, p.Size, Huge))
	}
	bounds := []VirtAddr{0, PageSize - 1, PageSize, Size2M - 1, Size2M, Size2M + 5, halfSize, 1 << 63, upperHalf, 1<<64 - 1}
	for _, first := range bounds {
		for _, last := range bounds {
			var want []Mapping
			for _, p := range all {
				if first <= last && p.Virt <= last && first <= p.Virt+VirtAddr(p.Size-1) {
					want = append(want, p)
				}
			}
			assert.Equal(t, want, collect(t, s.MappingsIn(first, last)), "%#x to %#x", first, last)
		}
	}
}

func TestRunsMergePagesThatContinueEachOther(t *testing.T) {
	s := newTestSpace(t, 1<<20)
	const start, size = Size2M - PageSize, Size2M + 2*PageSize
	must(t, errors.Join(
		s.Map(start, device+start, size, Huge|Writable), s.Protect(start, PageSize, Writable|Dirty),
		s.Map(start+size, device+start+size, PageSize, 0), s.Map(start+size+PageSize, device, PageSize, 0)))
	assert.Equal(t, []Mapping{
		{start, device + start, size, Present | Writable, Present | Writable},
		page(start+size, device+start+size, PageSize, 0), page(start+size+PageSize, device, PageSize, 0),
	}, collect(t, Runs(s.Mappings())))

	im := pathImage()
	im.set(2, 9, rwu, 1)
	im.set(2, 3, rwu, 2)
	for stop := 1; stop <= 3; stop++ {
		var sound []bool
		for _, err := range Runs(im.open(t).Mappings()) {
			if sound = append(sound, err == nil); len(sound) == stop {
				break
			}
		}
		assert.Equal(t, []bool{true, false, true}[:stop], sound)
	}
}
