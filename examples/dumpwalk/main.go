//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

// Dumpwalk prints the address space in a memory dump as merged ranges or, given
// an address in hexadecimal, its walk through the page tables and its bytes.
//
//	dumpwalk [flags] FILE [ADDRESS]
//
// It reads ELF cores, LiME files and raw images. It names the format on standard
// error. Where the dump records no processor, it looks for Linux's own tables.
// Other systems' tables need -cr3 or -regs.
package main

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/heapwright/heapwright/vmem"
)

func main() {
	if err := run(os.Args[1:], os.Stdout, os.Stderr); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "dumpwalk:", err)
		os.Exit(1)
	}
}

// options say how to read the file, and whose address space to show.
type options struct {
	raw, la57 bool
	cpu       uint
	regs, cr3 string
}

const usage = "usage: dumpwalk [flags] FILE [ADDRESS]"

func run(args []string, stdout, stderr io.Writer) error {
	var o options
	flags := flag.NewFlagSet("dumpwalk", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.Usage = func() { fmt.Fprintln(stderr, usage); flags.PrintDefaults() }
	flags.BoolVar(&o.raw, "raw", false, "take the file as a raw image, whatever its first bytes")
	flags.UintVar(&o.cpu, "cpu", 0, "the `number` of the processor")
	flags.StringVar(&o.regs, "regs", "", "take the processors from a `file` with QEMU's \"info registers\"")
	flags.StringVar(&o.cr3, "cr3", "", "the root table's `address`, in hexadecimal")
	flags.BoolVar(&o.la57, "la57", false, "walk five levels, where no registers say how many")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if n := flags.NArg(); n < 1 || n > 2 {
		return errors.New(usage)
	}

	m, err := o.open(flags.Arg(0))
	if err != nil {
		return err
	}
	defer m.Close()
	fmt.Fprintf(stderr, "%s: format: %v\n", flags.Arg(0), m.Format())
	cpu, err := o.processor(m, stderr)
	if err != nil {
		return err
	}
	s, err := vmem.OpenCPU(m, cpu)
	if err != nil {
		return err
	}

	out := bufio.NewWriter(stdout)
	if flags.NArg() == 1 {
		printRanges(out, s)
	} else {
		err = printAddress(out, s, flags.Arg(1))
	}
	return errors.Join(err, out.Flush())
}

func (o options) open(path string) (*vmem.Memory, error) {
	if o.raw {
		return vmem.OpenFile(path, vmem.CopyOnWrite)
	}
	return vmem.OpenImage(path)
}

// processor returns the registers that the flags or the dump give, or else those
// of a kernel in its memory.
func (o options) processor(m *vmem.Memory, stderr io.Writer) (cpu vmem.CPU, err error) {
	cpus := m.CPUs()
	kernel, hasKernel := m.KernelCPU()
	switch {
	case o.regs != "":
		text, err := os.ReadFile(o.regs)
		if err != nil {
			return cpu, err
		}
		if cpus, err = vmem.ParseRegisters(text); err != nil {
			return cpu, fmt.Errorf("%s: %w", o.regs, err)
		}
	case len(cpus) > 0:
	case o.cr3 == "":
		if cpu, err = findKernel(m, stderr); err != nil {
			return cpu, err
		}
		cpus = []vmem.CPU{cpu}
	case hasKernel:
		cpus = []vmem.CPU{kernel}
	default:
		cpus = []vmem.CPU{{CR0: 0x80010001, CR4: 0xa0, EFER: 0xd00}} // plain long mode
		if !o.la57 {
			fmt.Fprintln(stderr, "assuming four levels: give -la57 if the machine had five")
		}
	}
	if o.cpu >= uint(len(cpus)) {
		return cpu, fmt.Errorf("there is no processor %d: the last is %d", o.cpu, len(cpus)-1)
	}
	if cpu = cpus[o.cpu]; o.la57 {
		cpu.CR4 |= 1 << 12
	}
	if o.cr3 != "" {
		cpu.CR3, err = parseHex(o.cr3)
	}
	return cpu, err
}

// findKernel falls back on a vmcore's note, whose tables may be partly readable.
func findKernel(m *vmem.Memory, stderr io.Writer) (vmem.CPU, error) {
	cpu, err := m.FindKernel()
	if err == nil {
		return cpu, nil
	}
	if noted, ok := m.KernelCPU(); ok {
		fmt.Fprintf(stderr, "warning: trusting the dump's note: %v\n", err)
		return noted, nil
	}
	return cpu, fmt.Errorf("the dump records no processor, so give -cr3 or -regs: %w", err)
}

func parseHex(text string) (uint64, error) {
	n, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(text), "0x"), 16, 64)
	if err != nil {
		return 0, fmt.Errorf("%q is not a hexadecimal address", text)
	}
	return n, nil
}
