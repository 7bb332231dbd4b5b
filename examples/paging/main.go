//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

// Paging shows what a kernel does with page faults: it gives a process memory
// only when the process touches it, and lets a fork share that memory until
// one of the two writes.
package main

import (
	"fmt"
	"io"
	"log"
	"os"

	"github.com/heapwright/heapwright/vmem"
)

func main() {
	if err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer) error {
	mem, err := vmem.NewMemory(16 << 20)
	if err != nil {
		return err
	}
	defer mem.Close()
	k := &kernel{mem: mem, users: map[vmem.PhysAddr]int{}, log: out}

	fmt.Fprintln(out, "Demand paging: a heap of 1 GiB in 16 MiB of memory")
	parent, err := k.spawn("parent")
	if err != nil {
		return err
	}
	const greeting, far = heapStart, heapEnd - 3*vmem.PageSize - 2
	if err := parent.write(greeting, "hello"); err != nil {
		return err
	}
	if err := parent.write(far, "split"); err != nil { // across two pages
		return err
	}
	fmt.Fprintf(out, "  %d frames hold data\n", len(k.users))

	fmt.Fprintln(out, "Copy-on-write: a fork")
	child, err := parent.fork("child")
	if err != nil {
		return err
	}
	for _, step := range []func() error{
		func() error { return child.read(greeting, 5) },
		func() error { return child.write(greeting, "j") },
		func() error { return parent.write(greeting+4, "!") },
		func() error { return child.read(greeting, 5) },
		func() error { return parent.read(greeting, 5) },
		func() error { return child.read(far, 5) },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	fmt.Fprintf(out, "  %d frames hold data\n", len(k.users))

	fmt.Fprintln(out, "A fault that the kernel will not mend")
	fmt.Fprintf(out, "  %v\n", child.write(heapEnd, "x"))
	return nil
}

func (p *process) write(va vmem.VirtAddr, text string) error {
	fmt.Fprintf(p.log, "  %s writes %q at %#x\n", p.name, text, va)
	return p.space.Write(va, []byte(text), vmem.UserMode)
}

func (p *process) read(va vmem.VirtAddr, n int) error {
	text := make([]byte, n)
	if err := p.space.Read(va, text, vmem.UserMode); err != nil {
		return err
	}
	fmt.Fprintf(p.log, "  %s reads %q at %#x\n", p.name, text, va)
	return nil
}
