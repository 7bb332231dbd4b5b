package main

import (
	"errors"
	"fmt"
	"math"
	"unsafe"

	"modernc.org/libc"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/offheap"
)

// heap serves SQLite. The callbacks cannot be closures, so it is a global. It
// must be a Heap and not a Local: this build of SQLite keeps no memory
// statistics, and so calls its allocator with no lock held.
var heap *offheap.Heap

// SQLite takes the address of a table as an integer, so the tables are globals,
// which do not move as a stack does.
var (
	stockMethods   sqlite3.Tsqlite3_mem_methods
	offheapMethods = sqlite3.Tsqlite3_mem_methods{
		FxMalloc:   funcValue(xMalloc),
		FxFree:     funcValue(xFree),
		FxRealloc:  funcValue(xRealloc),
		FxSize:     funcValue(xSize),
		FxRoundup:  funcValue(xRoundup),
		FxInit:     funcValue(xInit),
		FxShutdown: funcValue(xShutdown),
	}
)

// install makes h SQLite's allocator for the whole process. It must come before
// the first connection, or after uninstall.
func install(h *offheap.Heap) error {
	if heap != nil {
		return errors.New("a heap is installed already")
	}
	if err := configure(sqlite3.SQLITE_CONFIG_GETMALLOC, &stockMethods); err != nil {
		return err
	}
	heap = h
	return configure(sqlite3.SQLITE_CONFIG_MALLOC, &offheapMethods)
}

// uninstall shuts SQLite down, which frees all that it holds, and restores its
// own allocator. Every connection must be closed.
func uninstall() error {
	tls := libc.NewTLS()
	defer tls.Close()
	if code := sqlite3.Xsqlite3_shutdown(tls); code != sqlite3.SQLITE_OK {
		return fmt.Errorf("sqlite3_shutdown: result code %d", code)
	}
	if heap == nil {
		return nil
	}
	heap = nil
	return configure(sqlite3.SQLITE_CONFIG_MALLOC, &stockMethods)
}

func configure(option int32, methods *sqlite3.Tsqlite3_mem_methods) error {
	tls := libc.NewTLS()
	defer tls.Close()
	args := libc.NewVaList(uintptr(unsafe.Pointer(methods)))
	defer libc.Xfree(tls, args)
	if code := sqlite3.Xsqlite3_config(tls, option, args); code != sqlite3.SQLITE_OK {
		return fmt.Errorf("sqlite3_config: result code %d: is SQLite in use already?", code)
	}
	return nil
}

// A failed call gives nil, which is how SQLite expects to hear of it.

func xMalloc(_ *libc.TLS, size int32) uintptr {
	p, _ := heap.Malloc(uintptr(size))
	return uintptr(p)
}

func xRealloc(_ *libc.TLS, p uintptr, size int32) uintptr {
	moved, _ := heap.ReallocPointer(pointer(p), uintptr(size))
	return uintptr(moved)
}

func xFree(_ *libc.TLS, p uintptr) { heap.FreePointer(pointer(p)) }

func xSize(_ *libc.TLS, p uintptr) int32 {
	return int32(min(heap.UsableSize(pointer(p)), math.MaxInt32&^7))
}

func xRoundup(_ *libc.TLS, size int32) int32 { return int32(alloc.AlignUp(uintptr(size), 8)) }
func xInit(*libc.TLS, uintptr) int32         { return sqlite3.SQLITE_OK }
func xShutdown(*libc.TLS, uintptr)           {}

// pointer converts an address in offheap's memory, which never moves.
func pointer(address uintptr) unsafe.Pointer { return *(*unsafe.Pointer)(unsafe.Pointer(&address)) }

// funcValue returns f as the translated C code holds a function pointer: a Go
// func value in an integer. That is safe for a top-level function alone, whose
// value is static data that the collector need not see.
func funcValue[F any](f F) uintptr { return *(*uintptr)(unsafe.Pointer(&f)) }
