//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package qemu

import (
	"bytes"
	"encoding/binary"
	"flag"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/vmem"
)

const (
	accessCount = 40_000
	usedBits    = vmem.Accessed | vmem.Dirty
)

var seed = flag.Uint64("seed", 1, "seed of the random page tables")

// The ways in which QEMU departs from Intel's manual, volume 3, or makes a
// choice that the manual leaves open. docs/vmem.md lists them.
const (
	// Section 4.7: RSVD can be set only together with P.
	reservedWithoutPresent = "QEMU: reserved-bit fault without P"
	// Section 4.8 does not say whether an access that is refused marks a page.
	// QEMU does in these two cases; vmem does not.
	marksRefused1GiB  = "QEMU: Accessed on a refused 1 GiB page"
	marksFirstOfWrite = "QEMU: marks on the first page of a write refused at the second"
)

// tally counts the accesses of each kind.
type tally map[string]int

func TestEveryAccessAgreesWithQEMU(t *testing.T) {
	machine := findMachine(t)
	w, targets := newWorld(t, *seed)
	records := w.accesses(targets, accessCount)
	done, ram := machine.run(t, w.mem, records)

	seen := tally{}
	for i := range records {
		if problem := w.compare(&records[i], &done[i], seen); problem != "" {
			r := &records[i]
			walk, _ := w.spaces[r.CR3].Walk(r.Addr)
			t.Fatalf("access %d, %v with user=%d and %+v: %s\n%v", i, r.Op, r.User, r.control(), problem, walk)
		}
	}

	// This finds a stray write, and a mark on an entry that no walk listed.
	ours := make([]byte, ramSize)
	require.NoError(t, w.mem.ReadPhys(0, ours))
	assert.True(t, bytes.Equal(ours[:dataEnd], ram[:dataEnd]), "the data differ at the end")
	assert.True(t, bytes.Equal(ours[recordsLimit:], ram[recordsLimit:]), "the tables differ at the end")

	for _, kind := range slices.Sorted(maps.Keys(seen)) {
		t.Logf("%6d %s", seen[kind], kind)
	}
	for _, kind := range requiredKinds() {
		assert.Positive(t, seen[kind], "no access was of the kind %q", kind)
	}
}

// compare makes the access r through vmem, and says how the result differs from QEMU's.
func (w *world) compare(r, qemu *record, seen tally) (problem string) {
	s := w.spaces[r.CR3]
	if r.Fresh != 0 {
		for _, e := range r.entries() {
			w.store(e)
		}
		require.NoError(w, s.SetControl(r.control()))
		s.FlushAll()
	}
	got, want := w.access(s, r), qemu.Outcome
	if want.Vector == vectorDebug && r.Op.writes() {
		want.Result = 0
	}
	if code := vmem.ErrorCode(want.Code); code&vmem.CodeReserved != 0 && code&vmem.CodePresent == 0 {
		want.Code |= uint64(vmem.CodePresent)
		seen[reservedWithoutPresent]++
	}
	if got != want {
		return fmt.Sprintf("vmem gives %+x, and QEMU %+x", got, want)
	}

	differences := map[string]bool{}
	for _, theirs := range qemu.entries() {
		ours := w.load(theirs.Addr)
		if ours == theirs.Value {
			continue
		}
		known := w.explain(r, got, entry{theirs.Addr, ours}, theirs.Value)
		if known == "" {
			return fmt.Sprintf("after %+x, the entry at %#x is %#x in vmem and %#x in QEMU", got, theirs.Addr, uint64(ours), uint64(theirs.Value))
		}
		differences[known] = true
		w.store(theirs) // so that the next access starts from the same tables
	}
	for kind := range differences {
		seen[kind]++
	}
	for _, kind := range w.kindsOf(r, got) {
		seen[kind]++
	}
	return ""
}

// access makes the access r through vmem, and reports it as the guest would.
func (w *world) access(s *vmem.Space, r *record) outcome {
	mode := vmem.KernelMode
	if r.User != 0 {
		mode = vmem.UserMode
	}
	var word [8]byte
	var err error
	switch data := word[:r.Op.size()]; {
	case r.Op.writes():
		err = s.Write(r.Addr, binary.LittleEndian.AppendUint64(nil, r.Value)[:len(data)], mode)
	case r.Op == fetch:
		err = s.Fetch(r.Addr, data, mode)
		copy(word[:], word[1:]) // the guest sees the operand, not the opcode
	default:
		err = s.Read(r.Addr, data, mode)
	}
	if err == nil {
		return outcome{Vector: vectorDebug, Result: binary.LittleEndian.Uint64(word[:])}
	}
	var fault *vmem.Fault
	require.ErrorAs(w, err, &fault)
	o := outcome{Vector: uint64(fault.Vector), Code: uint64(fault.Code)}
	if fault.Vector == vmem.PageFault {
		o.CR2 = uint64(fault.Addr)
	}
	return o
}

// explain names the known difference by which QEMU has theirs where vmem has
// ours, or returns "". There is none for an access that completed.
func (w *world) explain(r *record, o outcome, ours entry, theirs vmem.Flags) string {
	s := w.spaces[r.CR3]
	if o.Vector == vectorDebug || ours.Value&vmem.Present == 0 {
		return ""
	}
	onlyAccessed := theirs == ours.Value|vmem.Accessed
	refused := vmem.VirtAddr(o.CR2)
	if o.Vector == uint64(vmem.PageFault) && onlyAccessed {
		path := w.path(s, refused)
		if len(path) == 2 && path[1] == ours && ours.Value&vmem.Huge != 0 {
			return marksRefused1GiB
		}
	}
	if r.Op.writes() && r.crosses() && refused != r.Addr {
		path := w.path(s, r.Addr)
		switch i := slices.IndexFunc(path, func(e entry) bool { return e.Addr == ours.Addr }); {
		case i < 0:
		case i < len(path)-1 && onlyAccessed, i == len(path)-1 && theirs == ours.Value|usedBits:
			return marksFirstOfWrite
		}
	}
	return ""
}

func (r *record) crosses() bool { return int(r.Addr%vmem.PageSize)+r.Op.size() > vmem.PageSize }

// kindsOf classifies an access, to show that the random ones reach every case.
func (w *world) kindsOf(r *record, o outcome) []string {
	path := w.path(w.spaces[r.CR3], r.Addr)
	switch {
	case o.Vector == uint64(vmem.GeneralProtection):
		return []string{"fault: not canonical"}
	case o.Vector == uint64(vmem.PageFault):
		kinds := []string{fmt.Sprintf("fault: code %#02x", o.Code)}
		if o.CR2 != uint64(r.Addr) {
			return append(kinds, fmt.Sprintf("fault: second page of %v", r.Op))
		}
		switch code := vmem.ErrorCode(o.Code); {
		case code&vmem.CodeReserved != 0:
			kinds = append(kinds, fmt.Sprintf("fault: reserved bit in entry %d", len(path)))
		case code&vmem.CodePresent == 0:
			kinds = append(kinds, fmt.Sprintf("fault: entry %d not present", len(path)))
		case path[len(path)-1].Value&(vmem.Writable|vmem.User|vmem.NoExecute) == vmem.Writable|vmem.User:
			kinds = append(kinds, "fault: refused above the leaf")
		}
		return kinds
	}
	kinds := []string{"done", fmt.Sprintf("done: %v, %d entries, half %d", r.Op, len(path), r.Addr>>63)}
	if r.crosses() {
		kinds = append(kinds, fmt.Sprintf("done: %v across pages", r.Op))
	}
	if r.Op.writes() && path[len(path)-1].Value&vmem.Writable == 0 {
		kinds = append(kinds, "done: write to a read-only page")
	}
	return kinds
}

func requiredKinds() []string {
	kinds := []string{"fault: not canonical", "fault: refused above the leaf", "done: write to a read-only page"}
	for _, cause := range []vmem.ErrorCode{0, vmem.CodePresent, vmem.CodePresent | vmem.CodeReserved} {
		for _, access := range []vmem.ErrorCode{0, vmem.CodeWrite, vmem.CodeFetch} {
			for _, mode := range []vmem.ErrorCode{0, vmem.CodeUser} {
				// No page refuses the kernel a read.
				if code := cause | access | mode; code != vmem.CodePresent {
					kinds = append(kinds, fmt.Sprintf("fault: code %#02x", uint64(code)))
				}
			}
		}
	}
	for n := 1; n <= 4; n++ {
		kinds = append(kinds, fmt.Sprintf("fault: reserved bit in entry %d", n), fmt.Sprintf("fault: entry %d not present", n))
	}
	for op := range operations {
		for entries := 2; entries <= 4; entries++ {
			for half := range 2 {
				kinds = append(kinds, fmt.Sprintf("done: %v, %d entries, half %d", op, entries, half))
			}
		}
		if op.size() > 1 {
			kinds = append(kinds, fmt.Sprintf("done: %v across pages", op), fmt.Sprintf("fault: second page of %v", op))
		}
	}
	return kinds
}
