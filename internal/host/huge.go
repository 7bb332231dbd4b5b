//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package host

import "unsafe"

// A transparent huge page covers [HugePageSize] aligned bytes with one entry of
// the processor's TLB. Touching one of its bytes makes all of them resident.
//
// The calls here take whole pages of a reservation. Advice lasts until
// Decommit, and a host may ignore it. A range whose advice differs from its
// neighbour's is a mapping of its own: see [MappingLimit].

// HugePageSize returns the size of a transparent huge page, or 0 where the host
// gives none on request.
func HugePageSize() uintptr { return sysHugePageSize() }

// AvoidHugePages asks the host not to back the n bytes at p with huge pages.
func AvoidHugePages(p unsafe.Pointer, n uintptr) {
	// A host that refuses the advice has no huge pages, and does not need it.
	_ = CallAdvise.run(func() error { return sysAvoidHugePages(p, n) })
}

// PreferHugePages asks the host to back the n bytes at p with huge pages: at
// the first touch where nothing is resident yet, and otherwise in its own time.
// Linux may so refill a huge page of which only a part was discarded, unless
// [AvoidHugePages] withdraws the advice first.
func PreferHugePages(p unsafe.Pointer, n uintptr) {
	_ = CallAdvise.run(func() error { return sysPreferHugePages(p, n) })
}

// SplitHugePages breaks up the huge pages that the n bytes at p cover only in
// part. Call it before discarding those bytes: Linux frees none of a huge page
// that is still partly mapped, until memory is short. Before Linux 5.4 it does
// nothing.
func SplitHugePages(p unsafe.Pointer, n uintptr) {
	huge, page := HugePageSize(), PageSize()
	if huge == 0 || n == 0 {
		return
	}
	split := func(inside unsafe.Pointer) {
		_ = CallAdvise.run(func() error { return sysSplitHugePage(inside, page) }) // a refusal costs only memory
	}
	if uintptr(p)%huge != 0 {
		split(p)
	}
	if (uintptr(p)+n)%huge != 0 {
		split(unsafe.Add(p, n-page))
	}
}
