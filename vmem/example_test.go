//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"unsafe"

	"github.com/heapwright/heapwright/vmem"
)

// Build a table, and use it as the processor would.
func Example() {
	m, err := vmem.NewMemory(16 << 20)
	if err != nil {
		log.Fatal(err)
	}
	defer m.Close()
	s, err := vmem.NewSpace(m)
	if err != nil {
		log.Fatal(err)
	}

	if err := s.Map(0x400000, 0x3000, vmem.PageSize, vmem.Writable); err != nil {
		log.Fatal(err)
	}
	fmt.Println(s.Write(0x400010, []byte("hello"), vmem.KernelMode))
	fmt.Println(s.Read(0x400010, make([]byte, 5), vmem.UserMode))

	walk, _ := s.Walk(0x400010)
	fmt.Println(walk)
	// Output:
	// <nil>
	// vmem: page fault at 0x400010: user read: not permitted (code 0x5)
	// 0x400010
	//   PML4 0xfff000[  0] = 0x0000000000ffe027 table 0xffe000 Present|Writable|User|Accessed
	//   PDPT 0xffe000[  0] = 0x0000000000ffd027 table 0xffd000 Present|Writable|User|Accessed
	//   PD   0xffd000[  2] = 0x0000000000ffc027 table 0xffc000 Present|Writable|User|Accessed
	//   PT   0xffc000[  0] = 0x0000000000003063 page 0x3000 Present|Writable|Accessed|Dirty
}

func ExampleReserve() {
	r, err := vmem.Reserve(1 << 30)
	if err != nil {
		log.Fatal(err)
	}
	defer r.Close()
	if err := r.Grow(64 << 10); err != nil {
		log.Fatal(err)
	}

	// A pointer and the emulated MMU see the same bytes...
	copy(unsafe.Slice((*byte)(r.Base()), r.Len()), "hello")
	text := make([]byte, 5)
	if err := r.Space().Read(r.Addr(r.Base()), text, vmem.UserMode); err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(text))

	// ...and are refused alike.
	end := unsafe.Add(r.Base(), r.Len())
	fmt.Println(r.Catch(func() { text[0] = *(*byte)(end) }))
	fmt.Println(r.Space().Read(r.Addr(end), text, vmem.UserMode))
	// Output:
	// hello
	// vmem: page fault at 0x10000010000: user read: not mapped (code 0x4)
	// vmem: page fault at 0x10000010000: user read: not mapped (code 0x4)
}

// Map each page when it is first touched.
func ExampleSpace_SetFaultHandler() {
	m, err := vmem.NewMemory(16 << 20)
	if err != nil {
		log.Fatal(err)
	}
	defer m.Close()
	s, err := vmem.NewSpace(m)
	if err != nil {
		log.Fatal(err)
	}

	s.SetFaultHandler(func(f *vmem.Fault) error {
		if !errors.Is(f, vmem.ErrNotMapped) {
			return f
		}
		frame, err := m.AllocFrames(vmem.PageSize)
		if err != nil {
			return err
		}
		fmt.Printf("%#x gets frame %#x\n", f.Addr, frame)
		return s.Map(f.Addr&^(vmem.PageSize-1), frame, vmem.PageSize, vmem.Writable|vmem.User)
	})
	if err := s.Write(0x7ffe, []byte("two pages"), vmem.UserMode); err != nil {
		log.Fatal(err)
	}
	// Output:
	// 0x7ffe gets frame 0x0
	// 0x8000 gets frame 0x1000
}

// List the address space of a guest's first processor. The core is from QEMU's
// "dump-guest-memory guest.elf".
func ExampleOpenImage() {
	m, err := vmem.OpenImage("guest.elf")
	if err != nil {
		log.Fatal(err)
	}
	defer m.Close()
	if len(m.CPUs()) == 0 {
		log.Fatal("the dump records no processor")
	}
	s, err := vmem.OpenCPU(m, m.CPUs()[0])
	if err != nil {
		log.Fatal(err)
	}
	for run, err := range vmem.Runs(s.Mappings()) {
		fmt.Printf("%#x %#x %d %v %v\n", run.Virt, run.Phys, run.Size, run.Effective, err)
	}
}

// Be the MMU of an emulator, whose guest has written its own tables.
func ExampleSpace_Resolve() {
	ram := make([]byte, 1<<20)
	binary.LittleEndian.PutUint64(ram[0x1000:], 0x2000|0x03)      // PML4: a table
	binary.LittleEndian.PutUint64(ram[0x2000:], 0xc000_0000|0x83) // PDPT: a 1 GiB page

	m, err := vmem.OpenBytes(vmem.Live, vmem.Segment{Addr: 0, Bytes: ram})
	if err != nil {
		log.Fatal(err)
	}
	defer m.Close()
	s, err := vmem.OpenSpace(m, 0x1000)
	if err != nil {
		log.Fatal(err)
	}

	pa, err := s.Resolve(0x3ee0_00b0, vmem.WriteAccess, vmem.KernelMode)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("a device at %#x; the leaf is now %v\n", pa, vmem.Flags(ram[0x2000]))
	// Output:
	// a device at 0xfee000b0; the leaf is now Present|Writable|Accessed|Dirty|Huge
}

// Read a Linux kernel's memory from a dump that records no registers.
func ExampleMemory_FindKernel() {
	m, err := vmem.OpenImage("host.lime")
	if err != nil {
		log.Fatal(err)
	}
	defer m.Close()
	cpu, err := m.FindKernel()
	if err != nil {
		log.Fatal(err)
	}
	s, err := vmem.OpenCPU(m, cpu)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%v: %d levels, with the root at %#x\n", m.Format(), s.Levels(), s.Root())
}
