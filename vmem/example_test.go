//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package vmem_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"unsafe"

	"github.com/heapwright/heapwright/vmem"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// Build a table, and use it as the processor would.
func Example() {
	m, err := vmem.NewMemory(16 << 20)
	check(err)
	defer m.Close()
	s, err := vmem.NewSpace(m)
	check(err)

	check(s.Map(0x400000, 0x3000, vmem.PageSize, vmem.Writable))
	check(s.Write(0x400010, []byte("hello"), vmem.KernelMode))
	fmt.Println(s.Read(0x400010, make([]byte, 5), vmem.UserMode))

	walk, err := s.Walk(0x400010)
	check(err)
	fmt.Println(walk)
	// Output:
	// vmem: page fault at 0x400010: user read: not permitted (code 0x5)
	// 0x400010
	//   PML4 0xfff000[  0] = 0x0000000000ffe027 table 0xffe000 Present|Writable|User|Accessed
	//   PDPT 0xffe000[  0] = 0x0000000000ffd027 table 0xffd000 Present|Writable|User|Accessed
	//   PD   0xffd000[  2] = 0x0000000000ffc027 table 0xffc000 Present|Writable|User|Accessed
	//   PT   0xffc000[  0] = 0x0000000000003063 page 0x3000 Present|Writable|Accessed|Dirty
}

func ExampleReserve() {
	r, err := vmem.Reserve(1 << 30)
	check(err)
	defer r.Close()
	check(r.Grow(64 << 10))

	// A pointer and the emulated MMU see the same bytes...
	copy(unsafe.Slice((*byte)(r.Base()), r.Len()), "hello")
	text := make([]byte, 5)
	check(r.Space().Read(r.Addr(r.Base()), text, vmem.UserMode))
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
	check(err)
	defer m.Close()
	s, err := vmem.NewSpace(m)
	check(err)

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
	check(s.Write(0x7ffe, []byte("two pages"), vmem.UserMode))
	// Output:
	// 0x7ffe gets frame 0x0
	// 0x8000 gets frame 0x1000
}

func ExampleOpenImage() {
	dir, err := os.MkdirTemp("", "vmem")
	check(err)
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "guest.raw")
	cr3 := saveGuest(path)

	m, err := vmem.OpenImage(path)
	check(err)
	defer m.Close()
	s, err := vmem.OpenSpace(m, cr3)
	check(err)
	for page, err := range s.Mappings() {
		check(err)
		fmt.Printf("%#x %#x %d %v\n", page.Virt, page.Phys, page.Size, page.Effective)
	}
	// Output:
	// 0xffffffff80000000 0x200000 2097152 Present|Huge|Global
	// 0xffffffff80200000 0x400000 4096 Present|Global
}

func saveGuest(path string) (cr3 vmem.PhysAddr) {
	m, err := vmem.NewMemory(16 << 20)
	check(err)
	defer m.Close()
	check(m.ReserveFrames(0xa0000, 0x60000)) // a PC's hole
	s, err := vmem.NewSpace(m)
	check(err)
	check(s.Map(0xffffffff80000000, 0x200000, vmem.Size2M+vmem.PageSize, vmem.Huge|vmem.Global))
	check(m.Save(path))
	return s.Root()
}
