//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

func Example() {
	main()
	// Output:
	// Demand paging: a heap of 1 GiB in 16 MiB of memory
	//   parent writes "hello" at 0x40000000
	//     fault at 0x40000000, code 0x6: map a new frame
	//   parent writes "split" at 0x7fffcffe
	//     fault at 0x7fffcffe, code 0x6: map a new frame
	//     fault at 0x7fffd000, code 0x6: map a new frame
	//   3 frames hold data
	// Copy-on-write: a fork
	//   child reads "hello" at 0x40000000
	//   child writes "j" at 0x40000000
	//     fault at 0x40000000, code 0x7: copy the shared frame
	//   parent writes "!" at 0x40000004
	//     fault at 0x40000004, code 0x7: no one else has the frame, so make it writable
	//   child reads "jello" at 0x40000000
	//   parent reads "hell!" at 0x40000000
	//   child reads "split" at 0x7fffcffe
	//   4 frames hold data
	// A fault that the kernel will not mend
	//   child writes "x" at 0x80000000
	//   vmem: page fault at 0x80000000: user write: not mapped (code 0x6)
}
