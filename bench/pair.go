//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package bench

import (
	"errors"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/fixedblock"
	"github.com/heapwright/heapwright/fixedblock/slab"
)

type checkable interface {
	alloc.Allocator
	Check() error
}

// A pair is an allocator over a parent, scored as one. Each embeds its concrete
// type, so that a call does not go through a second interface.
type (
	slabPair struct {
		*slab.Heap
		parent checkable
	}
	classPair struct {
		*fixedblock.Heap
		parent checkable
	}
)

func (p *slabPair) Stats() alloc.Stats  { return pairStats(p.Heap.Stats(), p.parent.Stats()) }
func (p *classPair) Stats() alloc.Stats { return pairStats(p.Heap.Stats(), p.parent.Stats()) }

func (p *slabPair) Check() error  { return errors.Join(p.Heap.Check(), p.parent.Check()) }
func (p *classPair) Check() error { return errors.Join(p.Heap.Check(), p.parent.Check()) }

// pairStats adds the parent's waste to the child's, whose footprint is only
// what it has asked the parent for.
func pairStats(child, parent alloc.Stats) alloc.Stats {
	child.InUse += parent.InUse - min(parent.InUse, child.Footprint)
	child.Footprint = max(child.Footprint, parent.Footprint)
	return child
}
