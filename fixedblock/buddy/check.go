package buddy

import (
	"fmt"

	"github.com/heapwright/heapwright/internal/arena"
)

// Check walks the trees and returns an error if they are damaged, as they may
// be by a write to a freed block.
func (h *Heap) Check() error {
	unlisted := uintptr(h.top) - h.stats.InUse
	for k, root := range h.roots {
		if (root != arena.None) != (h.stocked>>k&1 != 0) {
			return fmt.Errorf("%s: the bitmap is wrong about blocks of %d bytes", design, order(k).size())
		}
		if err := h.checkTree(root, order(k), 0, 0, &unlisted); err != nil {
			return err
		}
	}
	if unlisted != 0 {
		return fmt.Errorf("%s: %d free bytes are in no tree", design, unlisted)
	}
	return nil
}

// checkTree checks the subtree at b, which depth bits of path lead to, and
// takes the sizes of its blocks off unlisted.
func (h *Heap) checkTree(b arena.Offset, k order, path uintptr, depth uint, unlisted *uintptr) error {
	if b == arena.None {
		return nil
	}
	if b >= h.top || k.size() > min(uintptr(h.top-b), *unlisted) || h.position(b)&(k.size()-1) != 0 {
		return fmt.Errorf("%s: a link leads to offset %#x, where no free block of %d bytes can be", design, b, k.size())
	}
	// On the right path, a search meets only checked nodes. It ends early at a
	// buddy that should have merged, or at b itself if the links run in a circle.
	if h.key(b, k)&(1<<depth-1) != path || h.depthOf(b, k) != depth {
		return fmt.Errorf("%s: the free block at offset %#x is out of place or unmerged", design, b)
	}
	*unlisted -= k.size()
	for bit, child := range h.node(b) {
		if err := h.checkTree(child, k, path|uintptr(bit)<<depth, depth+1, unlisted); err != nil {
			return err
		}
	}
	return nil
}

// depthOf returns the depth at which a search first meets the key of b, which
// must be in the tree.
func (h *Heap) depthOf(b arena.Offset, k order) (depth uint) {
	key := h.key(b, k)
	for at := h.roots[k]; h.key(at, k) != key; depth++ {
		at = h.node(at)[key>>depth&1]
	}
	return depth
}
