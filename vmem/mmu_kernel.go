//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"errors"
	"fmt"

	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/dump"
	"github.com/heapwright/heapwright/vmem/internal/table"
)

// FindKernel returns made-up registers for a Linux kernel's own tables, which map
// no process. It needs no registers, so it suits a LiME file or a raw image.
//
// Linux says where its tables are in a text called VMCOREINFO. FindKernel tries
// the dump's note, and then every copy in the memory. It accepts a copy only if
// its tables map the kernel's code, and their own root, where the copy says. It
// fails if no copy is sound, or if two sound ones differ. Before Linux 4.10 the
// text does not locate the tables, and only a vmcore does.
//
// The search reads the memory once, in constant space, and writes wait for it.
//
// If the kernel uses AMD's memory encryption, one address bit of its entries is
// a flag. Spaces that are opened after FindKernel leave that bit out of addresses.
func (m *Memory) FindKernel() (CPU, error) {
	k, err := m.findKernel()
	if err != nil {
		return CPU{}, fmt.Errorf("vmem: find kernel: %w", err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.encryption = table.Entry(k.Encryption)
	return CPU(k.CPU()), nil
}

func (m *Memory) findKernel() (dump.Kernel, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.closed {
		return dump.Kernel{}, ErrClosed
	}
	search := kernelSearch{trial: &Space{mem: m}}
	if m.kernel != nil {
		if _, sound := search.verify(*m.kernel); sound {
			return *m.kernel, nil
		}
		search.unsound++
	}
	text := make([]byte, dump.InfoSize)
	for pa := range m.phys.Search([]byte(dump.InfoStart)) {
		n, _ := m.phys.Load(pa, text) // A hole ends the text.
		if err := search.consider(pa, text[:n]); err != nil {
			return dump.Kernel{}, err
		}
	}
	return search.result()
}

// kernelSearch weighs the copies of VMCOREINFO in a memory.
type kernelSearch struct {
	trial *Space // is on each copy's tables in turn

	found   bool
	kernel  dump.Kernel // from the first sound copy
	foundAt addr.Phys

	unsound, baseless int // copies that were passed over
}

// consider weighs the text at pa. It fails if that is sound, and contradicts an earlier one.
func (ks *kernelSearch) consider(pa addr.Phys, text []byte) error {
	k, hasRoot, hasBase := dump.ParseInfo(text)
	if !hasRoot {
		return nil // such as the format string that makes the text
	}
	if !hasBase {
		ks.baseless++
		return nil
	}
	k, sound := ks.verify(k)
	switch {
	case !sound:
		ks.unsound++
	case !ks.found:
		ks.found, ks.kernel, ks.foundAt = true, k, pa
	case k.CPU() != ks.kernel.CPU():
		return fmt.Errorf("two sound copies of VMCOREINFO differ: the one at physical %#x has %s, and the one at %#x has %s",
			ks.foundAt, describeRoot(ks.kernel), pa, describeRoot(k))
	}
	return nil
}

func describeRoot(k dump.Kernel) string {
	return fmt.Sprintf("CR3 %#x and %d levels", k.CPU().CR3, topOf(k.FiveLevels))
}

// verify reports whether k's tables map the kernel where k says. It returns k
// without an encryption bit that those tables do not use.
func (ks *kernelSearch) verify(k dump.Kernel) (_ dump.Kernel, sound bool) {
	root := k.Phys(k.Root)
	if root != rootIn(PhysAddr(root)) {
		return k, false
	}
	ks.trial.tree = table.Tree{Root: root, Top: topOf(k.FiveLevels), Encryption: table.Entry(k.Encryption)}
	var used table.Entry
	for _, va := range [...]addr.Virt{k.Text, k.Root} {
		var tr trail
		frame, _, err := ks.trial.walk(VirtAddr(va), &tr)
		if err != nil || within(frame, VirtAddr(va)) != PhysAddr(k.Phys(va)) {
			return k, false
		}
		for _, e := range tr.entries {
			used |= e
		}
	}
	k.Encryption &= uint64(used)
	return k, true
}

func (ks *kernelSearch) result() (k dump.Kernel, err error) {
	switch {
	case ks.found:
		return ks.kernel, nil
	case ks.unsound > 0:
		return k, fmt.Errorf("no copy of VMCOREINFO is sound: of the %d found, none has tables that map the kernel where it says; "+
			"the dump may be cut short, or have lost its holes, as under LiME's format=raw", ks.unsound)
	case ks.baseless > 0:
		return k, errors.New("no copy of VMCOREINFO is sound: it lacks phys_base, as before Linux 4.10")
	}
	return k, errors.New("the memory has no VMCOREINFO of an x86_64 Linux")
}
