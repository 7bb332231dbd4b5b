package stack_test

import (
	"errors"
	"slices"
	"testing"
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/bump/stack"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/internal/fixture"
)

func single(src alloc.Source) (alloc.Allocator, error) { return stack.New(src) }

// pair makes one allocator of two stacks. The back one takes the small blocks
// of odd size.
type pair struct {
	front, back *stack.Stack
}

func double(src alloc.Source) (alloc.Allocator, error) {
	front, back, err := stack.NewDouble(fixture.Plain(src))
	return pair{front, back}, err
}

func (p pair) of(size uintptr) *stack.Stack {
	if size%2 == 1 && size < 512 {
		return p.back
	}
	return p.front
}

func (p pair) Alloc(l alloc.Layout) (unsafe.Pointer, error) { return p.of(l.Size).Alloc(l) }
func (p pair) Free(b unsafe.Pointer, l alloc.Layout)        { p.of(l.Size).Free(b, l) }
func (p pair) Check() error                                 { return errors.Join(p.front.Check(), p.back.Check()) }

func (p pair) Realloc(b unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	if p.of(l.Size) != p.of(size) {
		return contract.Move(p, b, l, size)
	}
	return p.of(size).Realloc(b, l, size)
}

func (p pair) Stats() alloc.Stats {
	f, b := p.front.Stats(), p.back.Stats()
	return alloc.Stats{Blocks: f.Blocks + b.Blocks, InUse: f.InUse + b.InUse, Footprint: f.Footprint + b.Footprint}
}

func backAlone(src alloc.Source) (alloc.Allocator, error) {
	_, back, err := stack.NewDouble(fixture.Plain(src))
	return back, err
}

// orderly lets the suite, which frees in any order, use a strict stack: it holds
// each Free back until the block is on top.
type orderly struct {
	*stack.Stack
	blocks []held
}

type held struct {
	p     unsafe.Pointer
	l     alloc.Layout
	freed bool
}

func strict(src alloc.Source) (alloc.Allocator, error) {
	s, err := stack.New(src, stack.WithStrictOrder())
	return &orderly{Stack: s}, err
}

func (o *orderly) index(p unsafe.Pointer) int {
	return slices.IndexFunc(o.blocks, func(b held) bool { return b.p == p })
}

func (o *orderly) Alloc(l alloc.Layout) (unsafe.Pointer, error) {
	p, err := o.Stack.Alloc(l)
	if p != nil {
		o.blocks = append(o.blocks, held{p: p, l: l})
	}
	return p, err
}

func (o *orderly) Free(p unsafe.Pointer, l alloc.Layout) {
	if i := o.index(p); i >= 0 {
		o.blocks[i].freed = true
	} else {
		o.Stack.Free(p, l)
	}
	for n := len(o.blocks) - 1; n >= 0 && o.blocks[n].freed; n-- {
		o.Stack.Free(o.blocks[n].p, o.blocks[n].l)
		o.blocks = o.blocks[:n]
	}
}

func (o *orderly) Realloc(p unsafe.Pointer, l alloc.Layout, size uintptr) (unsafe.Pointer, error) {
	i := o.index(p)
	if p == nil || size == 0 || i >= 0 && i < len(o.blocks)-1 {
		return contract.Move(o, p, l, size)
	}
	p, err := o.Stack.Realloc(p, l, size)
	if err == nil {
		o.blocks[i].l.Size = size
	}
	return p, err
}

func (o *orderly) Stats() alloc.Stats {
	s := o.Stack.Stats()
	for _, b := range o.blocks {
		if b.freed {
			s.Blocks--
		}
	}
	return s
}

func TestContract(t *testing.T)                { alloctest.Run(t, single) }
func TestContractOfTwoStacks(t *testing.T)     { alloctest.Run(t, double) }
func TestContractWithStrictOrder(t *testing.T) { alloctest.Run(t, strict) }

// The back stack grows a plain source whole, so here it brings a fixed one.
func TestContractOfTheBackStack(t *testing.T) {
	const size = 1 << 20
	alloctest.Run(t, func(alloc.Source) (alloc.Allocator, error) {
		return backAlone(alloc.Buffer(make([]byte, size+1)[1:]))
	}, alloctest.OwnMemory(size))
}

func FuzzStack(f *testing.F)       { alloctest.Fuzz(f, single) }
func FuzzTwoStacks(f *testing.F)   { alloctest.Fuzz(f, double) }
func FuzzBackStack(f *testing.F)   { alloctest.Fuzz(f, backAlone) }
func FuzzStrictOrder(f *testing.F) { alloctest.Fuzz(f, strict) }
