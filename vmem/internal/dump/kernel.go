//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package dump

import (
	"bytes"
	"math/bits"
	"strconv"

	"github.com/heapwright/heapwright/vmem/internal/addr"
)

// Linux describes itself to debuggers in a text called VMCOREINFO, which it keeps
// in its memory and puts in a vmcore's notes. These lines locate its tables:
//
//	OSRELEASE=6.1.0
//	SYMBOL(_stext)=ffffffffa3a00000
//	NUMBER(phys_base)=-308281344
//	SYMBOL(init_top_pgt)=ffffffffa5410000
//	NUMBER(pgtable_l5_enabled)=1
//	NUMBER(sme_mask)=0
const (
	InfoStart = "OSRELEASE="
	InfoSize  = addr.PageSize // at the most
)

// kernelMap is __START_KERNEL_map, the virtual address that shows phys_base.
const kernelMap = 0xffffffff80000000

// Kernel is what a VMCOREINFO says.
type Kernel struct {
	Root, Text addr.Virt // of the top table, and of the code
	Base       uint64    // phys_base, which may be negative
	FiveLevels bool
	// Encryption is the bit of an entry, if any, with which AMD's processors
	// encrypt a page. It lies among the bits of the address.
	Encryption uint64
}

// Phys returns where the text puts an address of the kernel's image.
func (k Kernel) Phys(va addr.Virt) addr.Phys { return addr.Phys(uint64(va) - kernelMap + k.Base) }

// CPU returns a processor that runs on the kernel's own tables.
func (k Kernel) CPU() CPU {
	cpu := CPU{CR0: CR0PE | CR0WP | CR0PG, CR3: uint64(k.Phys(k.Root)), CR4: CR4PAE | CR4PGE, EFER: usualEFER}
	if k.FiveLevels {
		cpu.CR4 |= CR4LA57
	}
	return cpu
}

// ParseInfo reads a VMCOREINFO up to a NUL byte or the start of another. Before
// Linux 4.10 the text has no base.
func ParseInfo(text []byte) (k Kernel, hasRoot, hasBase bool) {
	started := false
	for line := range bytes.Lines(text) {
		line, _, ends := bytes.Cut(line, []byte{0})
		if started && bytes.Contains(line, []byte(InfoStart)) {
			break
		}
		started = started || bytes.HasPrefix(line, []byte(InfoStart))
		key, value, _ := bytes.Cut(bytes.TrimSpace(line), []byte("="))
		switch string(key) {
		case "SYMBOL(init_top_pgt)", "SYMBOL(init_level4_pgt)": // the second before Linux 4.13
			k.Root, hasRoot = symbol(value)
		case "SYMBOL(_stext)":
			k.Text, _ = symbol(value)
		case "NUMBER(phys_base)":
			k.Base, hasBase = number(value)
		case "NUMBER(pgtable_l5_enabled)":
			k.FiveLevels = string(value) == "1"
		case "NUMBER(sme_mask)":
			if mask, _ := number(value); bits.OnesCount64(mask) == 1 && 1<<32 <= mask && mask < 1<<addr.MaxPhysBits {
				k.Encryption = mask
			}
		}
		if ends {
			break
		}
	}
	if k.Text == 0 {
		k.Text = k.Root
	}
	return k, hasRoot, hasBase
}

func symbol(value []byte) (addr.Virt, bool) {
	n, err := strconv.ParseUint(string(value), 16, 64)
	return addr.Virt(n), err == nil
}

func number(value []byte) (uint64, bool) {
	n, err := strconv.ParseInt(string(value), 10, 64)
	return uint64(n), err == nil
}
