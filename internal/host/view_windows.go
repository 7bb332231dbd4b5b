//go:build amd64 || arm64

package host

import (
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

// Package windows has no wrapper for this.
var mapViewOfFileEx = kernel32.NewProc("MapViewOfFileEx")

func sysMapAt(f *os.File, n, address uintptr) (unsafe.Pointer, error) {
	section, err := windows.CreateFileMapping(windows.Handle(f.Fd()), nil, windows.PAGE_READONLY, 0, 0, nil)
	if err != nil {
		return nil, err
	}
	defer windows.CloseHandle(section) // the view holds its own reference
	view, _, err := mapViewOfFileEx.Call(uintptr(section), windows.FILE_MAP_READ, 0, 0, n, address)
	if view == 0 {
		return nil, err
	}
	return pointer(view), nil
}
