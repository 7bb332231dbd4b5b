//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package pagealloc

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
)

// Check verifies the heap's records against each other and against the page
// table. It takes time in proportion to the number of pages in the space.
func (h *Heap) Check() error {
	if err := h.check(); err != nil {
		return fmt.Errorf("pagealloc: %w", err)
	}
	return nil
}

func (h *Heap) check() error {
	var mapped runSet
	parts := slices.Concat(h.free.runs, h.delayed.runs())
	for _, off := range slices.Sorted(maps.Keys(h.blocks)) {
		pages := h.pagesOf(off, h.blocks[off])
		if h.cached.overlaps(h.withGuard(pages)) {
			return fmt.Errorf("the block at %v has cached pages", pages)
		}
		mapped.add(pages)
		parts = append(parts, h.withGuard(pages))
	}
	if err := checkTiling(parts, h.size); err != nil {
		return err
	}
	if mapped.bytes != h.inUse {
		return fmt.Errorf("the blocks have %d bytes of pages, but the count is %d", mapped.bytes, h.inUse)
	}
	for _, r := range h.cached.runs {
		mapped.add(r)
	}
	return h.checkTable(mapped)
}

// checkTiling verifies that parts cover the offsets below size once each.
func checkTiling(parts []run, size uintptr) error {
	slices.SortFunc(parts, func(a, b run) int { return cmp.Compare(a.start, b.start) })
	var end uintptr
	for _, r := range append(parts, run{size, size}) {
		if r.start < end {
			return fmt.Errorf("the page at %#x is recorded twice", r.start)
		}
		if r.start > end {
			return fmt.Errorf("the pages %v are lost", run{end, r.start})
		}
		end = r.end
	}
	return nil
}

// checkTable verifies that the region's mapped pages are exactly those of want.
func (h *Heap) checkTable(want runSet) error {
	first := h.region.Addr(h.base)
	for m, err := range h.region.Space().Mappings() {
		if err != nil {
			return err
		}
		off := uintptr(m.Virt - first)
		if off >= h.size {
			continue
		}
		page := run{off, off + uintptr(m.Size)}
		if h.stray.start <= page.start && page.end <= h.stray.end {
			continue
		}
		if !want.contains(page) {
			return fmt.Errorf("the pages %v are mapped, but neither in a block nor cached", page)
		}
		want.remove(page)
	}
	if len(want.runs) > 0 {
		return fmt.Errorf("the pages %v are in a block or cached, but not mapped", want.runs[0])
	}
	return nil
}
