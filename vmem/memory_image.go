//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/heapwright/heapwright/vmem/internal/addr"
	"github.com/heapwright/heapwright/vmem/internal/dump"
	"github.com/heapwright/heapwright/vmem/internal/phys"
	"github.com/heapwright/heapwright/vmem/internal/table"
)

// OpenImage returns the memory in a dump, as a [CopyOnWrite] view: the file is
// never changed. It reads only the headers, and tells these formats apart:
//
//   - an x86_64 ELF core, from QEMU, libvirt or a Linux kernel's /proc/vmcore;
//   - LiME;
//   - a raw image, where a byte's offset is its physical address.
//
// [Memory.Format] says which it found. Zeros may follow an ELF core or a LiME
// file, and OpenImage reads them all to be sure.
//
// For other formats that it knows, such as kdump, Windows crash dumps, archives,
// compressed files and text, the error matches [errors.ErrUnsupported] and says
// what to do. Any other file is taken as raw. So is a file of whole frames that
// only begins like another format, or that ends with the root of a space from
// [NewSpace]. A memory with no such root can pass for the dump or the archive
// that it starts with. To say that a file is raw, use [OpenFile].
//
// What a dump leaves out, or has lost by being cut short, is a hole. But the
// pages that makedumpfile has filtered out of a vmcore read as zero. A dump may
// have 2²⁴ segments and 64 MiB of notes.
func OpenImage(path string) (*Memory, error) {
	var d dump.Dump
	m, err := viewFile(path, CopyOnWrite, func(file []byte) (segments []phys.Segment, err error) {
		if d, err = dump.Read(file); err != nil {
			return nil, fmt.Errorf("%s: %w (if it is a raw image, use OpenFile)", path, err)
		}
		for _, p := range d.Parts {
			segments = append(segments, phys.Segment{Addr: addr.Phys(p.Addr), Bytes: file[p.Offset:][:p.Length]})
		}
		for _, z := range d.Zeros {
			segments = append(segments, phys.Segment{Addr: addr.Phys(z.Start), Zeros: z.Size()})
		}
		slices.SortFunc(segments, func(a, b phys.Segment) int { return cmp.Compare(a.Addr, b.Addr) })
		return segments, nil
	})
	if err != nil {
		return nil, fmt.Errorf("vmem: open image: %w", err)
	}
	m.format, m.cpus, m.kernel = Format(d.Format), publicCPUs(d.CPUs), d.Kernel
	if d.Kernel != nil {
		m.encryption = table.Entry(d.Kernel.Encryption)
	}
	return m, nil
}

// Format is a kind of file that [OpenImage] reads.
type Format uint8

// The formats.
const (
	FormatRaw  = Format(dump.Raw)
	FormatELF  = Format(dump.ELF)
	FormatLiME = Format(dump.LiME)
)

// String returns "raw", "ELF core" or "LiME".
func (f Format) String() string {
	switch f {
	case FormatRaw:
		return "raw"
	case FormatELF:
		return "ELF core"
	case FormatLiME:
		return "LiME"
	}
	return fmt.Sprintf("Format(%d)", uint8(f))
}

// Format returns the format that [OpenImage] found. Any other memory is raw.
func (m *Memory) Format() Format { return m.format }

// CPU is the control registers of a processor, for [OpenCPU]. It comes from
// [Memory.CPUs], [Memory.FindKernel] or [ParseRegisters], or can be filled in by hand.
type CPU struct{ CR0, CR2, CR3, CR4, EFER uint64 }

// CPUs returns the registers of each processor, if the memory is from a dump that
// records them. QEMU's ELF cores do. They lack EFER, so a processor that has
// 64-bit paging on gets LME, LMA and NXE, and any other gets 0.
func (m *Memory) CPUs() []CPU { return slices.Clone(m.cpus) }

// KernelCPU returns made-up registers for a Linux kernel's own tables, which map
// no process, if the dump has a VMCOREINFO note that locates them. A vmcore has
// that note, and records no processor's control registers. KernelCPU trusts the
// note. [Memory.FindKernel] checks it, and also works without one.
func (m *Memory) KernelCPU() (CPU, bool) {
	if m.kernel == nil {
		return CPU{}, false
	}
	return CPU(m.kernel.CPU()), true
}

// ParseRegisters returns the processors in the output of "info registers" or
// "info registers -a" in QEMU's monitor, or of "info registers" in gdb attached
// to QEMU. Each must have CR0, CR3, CR4 and EFER. Other text is skipped.
func ParseRegisters(text []byte) ([]CPU, error) {
	cpus, err := dump.ParseRegisters(text)
	if err != nil {
		return nil, fmt.Errorf("vmem: parse registers: %w", err)
	}
	return publicCPUs(cpus), nil
}

func publicCPUs(cpus []dump.CPU) (public []CPU) {
	for _, cpu := range cpus {
		public = append(public, CPU(cpu))
	}
	return public
}

// Save writes the memory as a raw physical dump, which [OpenImage] and QEMU can
// load. Frames of zeroes and decommitted frames are left as holes in the file,
// and so are the memory's own holes, which then read as zero.
// A file that is at path already is replaced only once the new one is whole,
// and keeps its permissions. Otherwise only its owner may read the file.
func (m *Memory) Save(path string) error {
	m.mu.Lock() // even a Read would set Accessed bits meanwhile
	defer m.mu.Unlock()
	err := ErrClosed
	if !m.closed {
		err = m.phys.Save(path)
	}
	if err != nil {
		return fmt.Errorf("vmem: save %s: %w", path, err)
	}
	return nil
}
