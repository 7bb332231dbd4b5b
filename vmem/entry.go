//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"fmt"
	"strings"
)

// Flags are the bits of an entry that are not its address.
type Flags uint64

// The processor's bits, from Intel's manual, volume 3, section 4.5.
const (
	Present      Flags = 1 << 0
	Writable     Flags = 1 << 1
	User         Flags = 1 << 2
	WriteThrough Flags = 1 << 3
	NoCache      Flags = 1 << 4
	Accessed     Flags = 1 << 5
	Dirty        Flags = 1 << 6
	Huge         Flags = 1 << 7
	Global       Flags = 1 << 8
	NoExecute    Flags = 1 << 63

	// PAT has the place that it has in a huge entry. A 4 KiB entry keeps it in
	// bit 7, and the package moves it there and back.
	PAT Flags = 1 << 12

	// Software is every bit that the processor ignores: 9 to 11 and 52 to 62.
	// Any of them can be given to Map and Protect.
	Software Flags = 0x7<<9 | 0x7ff<<52
)

const (
	allFlags = pageMask | PAT | Software | NoExecute
	usage    = Accessed | Dirty // what the processor records
)

var flagNames = [...]struct {
	flag Flags
	name string
}{
	{Present, "Present"}, {Writable, "Writable"}, {User, "User"}, {WriteThrough, "WriteThrough"},
	{NoCache, "NoCache"}, {Accessed, "Accessed"}, {Dirty, "Dirty"}, {Huge, "Huge"},
	{Global, "Global"}, {PAT, "PAT"}, {NoExecute, "NoExecute"},
}

// String returns the names of the flags, as in "Present|Writable|0x200".
func (f Flags) String() string {
	var names []string
	for _, n := range flagNames {
		if f&n.flag != 0 {
			names = append(names, n.name)
			f &^= n.flag
		}
	}
	if f != 0 || names == nil {
		names = append(names, fmt.Sprintf("%#x", uint64(f)))
	}
	return strings.Join(names, "|")
}

func (f Flags) check() error {
	if stray := f &^ allFlags; stray != 0 {
		return fmt.Errorf("%w: the bits %#x are not flags", ErrOutOfRange, uint64(stray))
	}
	return nil
}

// under returns the rights that f leaves beneath entries that allow above.
func (f Flags) under(above Flags) Flags {
	return f&^(^above&(Writable|User)) | above&NoExecute
}

// Level is the height of a table, from 1 for a page table to 4 for the root.
type Level uint8

const (
	levelPT Level = iota + 1
	levelPD
	levelPDPT
	levelPML4
)

// String returns the table's name in Intel's manual: PT, PD, PDPT or PML4.
func (l Level) String() string {
	if l < levelPT || l > levelPML4 {
		return fmt.Sprintf("Level(%d)", uint8(l))
	}
	return [...]string{"PT", "PD", "PDPT", "PML4"}[l-1]
}

const (
	indexBits = 9
	tableLen  = 1 << indexBits
	entrySize = 8
)

func (l Level) shift() uint { return (pageShift + indexBits*uint(l-1)) % 64 }

// size returns how many bytes one entry governs.
func (l Level) size() uint64 { return 1 << l.shift() }

func (l Level) index(linear uint64) int { return int(linear >> l.shift() % tableLen) }

// slot returns the addresses that share an entry with linear.
func (l Level) slot(linear uint64) span {
	start := roundDown(linear, l.size())
	return span{start, start + l.size()}
}

// table is a frame seen as entries.
type table [tableLen]entry

// entry is a page-table entry. A leaf maps a page, and a link names a table of
// the next level. Without Present, its other bits mean nothing.
type entry uint64

const addrBits entry = 1<<maxPhysBits - PageSize

// link allows everything, so that each leaf alone decides about its page.
func link(t PhysAddr) entry { return entry(t) | entry(Present|Writable|User) }

func leaf(frame PhysAddr, f Flags, l Level) entry {
	f = f&^Huge | Present
	switch {
	case l > levelPT:
		f |= Huge
	case f&PAT != 0:
		f ^= PAT | Huge
	}
	return entry(frame) | entry(f)
}

func (e entry) has(f Flags) bool { return Flags(e)&f == f }

// isLeaf is for present entries.
func (e entry) isLeaf(l Level) bool { return l == levelPT || l < levelPML4 && e.has(Huge) }

// table is for links.
func (e entry) table() PhysAddr { return PhysAddr(e & addrBits) }

// frame is for leaves.
func (e entry) frame(l Level) PhysAddr { return PhysAddr(roundDown(uint64(e&addrBits), l.size())) }

// flags returns the flags of a present entry, with PAT and Huge told apart.
func (e entry) flags(l Level) Flags {
	f := Flags(e &^ addrBits)
	switch {
	case !e.has(Huge):
	case l == levelPT:
		f ^= PAT | Huge
	case e.isLeaf(l):
		f |= Flags(e) & PAT
	}
	return f
}

// reserved returns the bits that must be 0 in e because of its level and kind.
// A space's settings add more.
func (e entry) reserved(l Level) entry {
	switch {
	case l == levelPML4:
		return entry(Huge)
	case l > levelPT && e.has(Huge):
		return entry(l.size() - 2*uint64(PAT)) // between PAT and the frame
	}
	return 0
}

// fill sets entries to leaves of consecutive frames, starting with first.
func fill(entries []entry, first entry, l Level) {
	step := entry(l.size())
	for i := range entries {
		entries[i] = first
		first += step
	}
}
