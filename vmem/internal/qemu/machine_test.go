//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package qemu

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/vmem"
)

// The PC's physical memory. Page tables take frames after recordsLimit.
const (
	holeStart    = 0xA0000 // data lies below, and from holeEnd to dataEnd
	holeEnd      = 0x100000
	dataEnd      = 6 << 20
	stackTop     = dataEnd + vmem.PageSize
	recordsStart = stackTop
	recordsLimit = 20 << 20
	ramSize      = 32 << 20
	physBits     = 40
)

// Bits of the control registers.
const (
	baseCR0  = 1<<31 | 1<<4 | 1 // PG, ET, PE
	cr0WP    = 1 << 16
	baseEFER = 1<<10 | 1<<8 // LMA, LME
	eferNXE  = 1 << 11
)

// A write of exitValue to exitPort ends QEMU with exitStatus.
const (
	exitPort   = 0xF4
	exitValue  = 0x10
	exitStatus = exitValue<<1 | 1
)

// operation is the instruction that makes an access, in the guest's order.
type operation uint64

const (
	readByte operation = iota
	readWord
	writeByte
	writeWord
	fetch
	operations
)

func (op operation) size() int { return [...]int{1, 8, 1, 8, 5}[op] }

func (op operation) writes() bool { return op == writeByte || op == writeWord }

func (op operation) String() string {
	return [...]string{"1-byte read", "8-byte read", "1-byte write", "8-byte write", "fetch"}[op]
}

// record is one access, as the guest reads and completes it.
type record struct {
	Fresh          uint64 // if not 0: first set the entries and controls, and empty the TLB
	CR0, CR3, EFER uint64
	Op             operation
	User           uint64
	Addr           vmem.VirtAddr
	Value          uint64 // to write
	Count          uint64
	Entries        [8]entry // Count of them, from two walks at most; the guest updates them
	Outcome        outcome
}

type entry struct {
	Addr  vmem.PhysAddr
	Value vmem.Flags
}

// outcome is how an access ended. Fields that do not apply are 0.
type outcome struct{ Vector, Code, CR2, Result uint64 }

// vectorDebug is the single-step trap after an access that completed.
const vectorDebug = 1

// findTool returns the first of the named programs that is installed.
func findTool(t *testing.T, names ...string) string {
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	message := "the comparison needs " + strings.Join(names, " or ")
	if os.Getenv("HEAPWRIGHT_REQUIRE_QEMU") == "1" {
		t.Fatal(message)
	}
	t.Skip(message)
	return ""
}

// machine is the programs that build and run the guest.
type machine struct{ qemu, as, ld string }

func findMachine(t *testing.T) machine {
	binutil := func(name string) string {
		names := []string{"x86_64-linux-gnu-" + name, "x86_64-elf-" + name}
		if runtime.GOOS == "linux" && runtime.GOARCH == "amd64" {
			names = append(names, name)
		}
		return findTool(t, names...)
	}
	return machine{findTool(t, "qemu-system-x86_64"), binutil("as"), binutil("ld")}
}

// assemble builds the guest for the given records, and returns the ROM's path.
func (m machine) assemble(t *testing.T, dir string, records []record) string {
	var r record
	args := []string{"--64", "-o", filepath.Join(dir, "guest.o"), filepath.Join("testdata", "guest.s")}
	for name, value := range map[string]uintptr{
		"STACK": stackTop, "BASE_CR0": baseCR0, "BASE_EFER": baseEFER, "FIRST_CR3": uintptr(records[0].CR3),
		"EXIT_PORT": exitPort, "EXIT_VALUE": exitValue, "OP_FETCH": uintptr(fetch),
		"RECORDS":     recordsStart,
		"RECORDS_END": recordsStart + uintptr(len(records))*unsafe.Sizeof(r),
		"RECORD_SIZE": unsafe.Sizeof(r),
		"R_FRESH":     unsafe.Offsetof(r.Fresh),
		"R_CR0":       unsafe.Offsetof(r.CR0),
		"R_CR3":       unsafe.Offsetof(r.CR3),
		"R_EFER":      unsafe.Offsetof(r.EFER),
		"R_OP":        unsafe.Offsetof(r.Op),
		"R_USER":      unsafe.Offsetof(r.User),
		"R_ADDR":      unsafe.Offsetof(r.Addr),
		"R_VALUE":     unsafe.Offsetof(r.Value),
		"R_COUNT":     unsafe.Offsetof(r.Count),
		"R_ENTRIES":   unsafe.Offsetof(r.Entries),
		"R_VECTOR":    unsafe.Offsetof(r.Outcome) + unsafe.Offsetof(r.Outcome.Vector),
		"R_CODE":      unsafe.Offsetof(r.Outcome) + unsafe.Offsetof(r.Outcome.Code),
		"R_CR2":       unsafe.Offsetof(r.Outcome) + unsafe.Offsetof(r.Outcome.CR2),
		"R_RESULT":    unsafe.Offsetof(r.Outcome) + unsafe.Offsetof(r.Outcome.Result),
	} {
		args = append(args, "--defsym", fmt.Sprintf("%s=%#x", name, value))
	}
	out, err := exec.Command(m.as, args...).CombinedOutput()
	require.NoError(t, err, "%s", out)

	rom := filepath.Join(dir, "guest.rom")
	out, err = exec.Command(m.ld, "--oformat=binary", "-Ttext=0", "-e0", "-o", rom, filepath.Join(dir, "guest.o")).CombinedOutput()
	require.NoError(t, err, "%s", out)
	return rom
}

// recordBytes returns the records as the guest sees them. Every host of vmem is
// little-endian, as the guest is.
func recordBytes(records []record) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&records[0])), len(records)*int(unsafe.Sizeof(records[0])))
}

// run makes the accesses in QEMU, on a copy of mem. It returns the completed
// records and the whole of RAM afterwards.
func (m machine) run(t *testing.T, mem *vmem.Memory, records []record) (done []record, ram []byte) {
	const image = "ram.img"
	dir := t.TempDir()
	require.LessOrEqual(t, len(recordBytes(records)), recordsLimit-recordsStart)
	require.NoError(t, mem.WritePhys(recordsStart, recordBytes(records)))
	require.NoError(t, mem.Save(filepath.Join(dir, image)))

	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, m.qemu,
		"-accel", "tcg", "-cpu", fmt.Sprintf("qemu64,+nx,+pdpe1gb,phys-bits=%d", physBits),
		"-nodefaults", "-no-user-config", "-nic", "none", "-display", "none", "-no-reboot",
		"-object", fmt.Sprintf("memory-backend-file,id=ram,size=%d,mem-path=%s,share=on", ramSize, image),
		"-machine", "pc,memory-backend=ram", "-m", fmt.Sprintf("%dM", ramSize>>20),
		"-device", fmt.Sprintf("isa-debug-exit,iobase=%#x", exitPort),
		"-bios", m.assemble(t, dir, records))
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	require.Equal(t, exitStatus, cmd.ProcessState.ExitCode(), "the guest did not finish: %v\n%s", err, out)

	ram, err = os.ReadFile(filepath.Join(dir, image))
	require.NoError(t, err)
	done = make([]record, len(records))
	copy(recordBytes(done), ram[recordsStart:])
	return done, ram
}
