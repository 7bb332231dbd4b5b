//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"fmt"
	"io"

	"github.com/heapwright/heapwright/vmem"
)

// Each process may use the addresses from heapStart up to heapEnd.
const (
	heapStart vmem.VirtAddr = 0x4000_0000
	heapEnd   vmem.VirtAddr = 0x8000_0000
)

// The two states of a mapped page. The processor ignores bit 9 of an entry, so
// the kernel can note there that a page is read-only just until it is copied.
const (
	copyOnWrite vmem.Flags = 1 << 9

	owned  = vmem.User | vmem.NoExecute | vmem.Writable
	shared = vmem.User | vmem.NoExecute | copyOnWrite
)

type kernel struct {
	mem   *vmem.Memory
	users map[vmem.PhysAddr]int // how many processes map each frame of data
	log   io.Writer
}

type process struct {
	*kernel
	name  string
	space *vmem.Space
}

// spawn returns a process with no page mapped.
func (k *kernel) spawn(name string) (*process, error) {
	space, err := vmem.NewSpace(k.mem)
	if err != nil {
		return nil, err
	}
	p := &process{k, name, space}
	space.SetFaultHandler(p.handle)
	return p, nil
}

// fork returns a process that has p's very frames. Neither may write them now.
func (p *process) fork(name string) (*process, error) {
	child, err := p.spawn(name)
	if err != nil {
		return nil, err
	}
	for m, err := range p.space.Mappings() {
		if err != nil {
			return nil, err
		}
		if err := p.space.Protect(m.Virt, m.Size, shared); err != nil {
			return nil, err
		}
		if err := child.space.Map(m.Virt, m.Phys, m.Size, shared); err != nil {
			return nil, err
		}
		p.users[m.Phys]++
	}
	return child, nil
}

// handle is the page-fault handler. When it returns nil, the access is retried.
func (p *process) handle(f *vmem.Fault) error {
	if f.Addr < heapStart || f.Addr >= heapEnd {
		return f
	}
	page := f.Addr &^ (vmem.PageSize - 1)
	if f.Code&vmem.CodePresent == 0 {
		p.note(f, "map a new frame")
		return p.mapCopy(page, make([]byte, vmem.PageSize))
	}

	walk, err := p.space.Walk(page)
	if err != nil {
		return err
	}
	leaf := vmem.Flags(walk.Steps[len(walk.Steps)-1].Entry)
	switch {
	case f.Code&vmem.CodeWrite == 0 || leaf&copyOnWrite == 0:
		return f
	case p.users[walk.Phys] == 1:
		p.note(f, "no one else has the frame, so make it writable")
		return p.space.Protect(page, vmem.PageSize, owned)
	}
	p.note(f, "copy the shared frame")
	return p.unshare(page, walk.Phys)
}

// unshare replaces the shared frame of a page with a copy.
func (p *process) unshare(page vmem.VirtAddr, frame vmem.PhysAddr) error {
	contents := make([]byte, vmem.PageSize)
	if err := p.mem.ReadPhys(frame, contents); err != nil {
		return err
	}
	if err := p.space.Unmap(page, vmem.PageSize); err != nil {
		return err
	}
	p.users[frame]--
	return p.mapCopy(page, contents)
}

// mapCopy maps a page to a new frame that holds the given bytes.
func (p *process) mapCopy(page vmem.VirtAddr, contents []byte) error {
	frame, err := p.mem.AllocFrames(vmem.PageSize)
	if err != nil {
		return err
	}
	if err := p.mem.WritePhys(frame, contents); err != nil {
		return err
	}
	p.users[frame] = 1
	return p.space.Map(page, frame, vmem.PageSize, owned)
}

func (p *process) note(f *vmem.Fault, action string) {
	fmt.Fprintf(p.log, "    fault at %#x, code %#x: %s\n", f.Addr, f.Code, action)
}
