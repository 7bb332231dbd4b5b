package pool_test

import (
	"fmt"
	"slices"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
	"github.com/heapwright/heapwright/fixedblock/pool"
	"github.com/heapwright/heapwright/internal/contract"
	"github.com/heapwright/heapwright/internal/fixture"
)

var (
	block  = fixture.Size(32)
	orders = map[string][]pool.Option{"LIFO": nil, "FIFO": {pool.WithFIFO()}}
)

func with(l alloc.Layout, opts ...pool.Option) alloctest.Factory {
	return func(src alloc.Source) (alloc.Allocator, error) { return pool.New(src, l, opts...) }
}

func TestContract(t *testing.T) {
	for order, opts := range orders {
		for _, l := range []alloc.Layout{{Size: 100}, {Size: 200, Align: 128}, {Size: 37, Align: 1}} {
			t.Run(fmt.Sprint(order, l), func(t *testing.T) { alloctest.Run(t, with(l, opts...), alloctest.Only(l)) })
		}
	}
}

func FuzzLIFO(f *testing.F) { alloctest.Fuzz(f, with(block), alloctest.Only(block)) }
func FuzzFIFO(f *testing.F) { alloctest.Fuzz(f, with(block, pool.WithFIFO()), alloctest.Only(block)) }

func TestNewRefusesBadArguments(t *testing.T) {
	for _, l := range []alloc.Layout{{}, {Size: 8, Align: 3}, {Size: ^uintptr(0)}} {
		_, err := pool.New(fixture.Buffer(64), l)
		assert.ErrorIs(t, err, alloc.ErrInvalidLayout, "%+v", l)
	}
	_, err := pool.New(nil, block)
	assert.EqualError(t, err, "pool: the source is nil")
	_, err = pool.New(fixture.Buffer(64), block, nil)
	assert.EqualError(t, err, "pool: an option is nil")
}

func TestABlockLargerThanTheSourceIsOutOfMemory(t *testing.T) {
	for _, l := range []alloc.Layout{{Size: 65}, {Size: ^uintptr(0) - 7}, {Size: 1, Align: ^uintptr(0)/2 + 1}} {
		_, err := fixture.Must(pool.New(fixture.Buffer(64), l)).Alloc(l)
		assert.ErrorIs(t, err, alloc.ErrOutOfMemory, "%+v", l)
	}
}

func TestEveryByteOfTheSourceIsABlock(t *testing.T) {
	for l, want := range map[alloc.Layout]int{{Size: 24}: 40, {Size: 24, Align: 16}: 30, {Size: 1}: 120} {
		assert.Len(t, fixture.Blocks(fixture.Must(pool.New(fixture.Buffer(960), l)), l, -1), want, "%+v", l)
	}
}

func TestBlocksAreCarvedLazily(t *testing.T) {
	src := fixture.Buffer(4096)
	before := slices.Clone(contract.Bytes(src.Base(), 4096))
	p := fixture.Must(pool.New(src, block))
	fixture.Blocks(p, block, 2)
	assert.Equal(t, before, contract.Bytes(src.Base(), 4096))
	assert.Equal(t, alloc.Stats{Blocks: 2, InUse: 64, Footprint: 64}, p.Stats())
}

func TestOrderOfReuse(t *testing.T) {
	for order, want := range map[string][]int{"LIFO": {64, 0, 32, 96}, "FIFO": {32, 0, 64, 96}} {
		src := fixture.Buffer(4096)
		p := fixture.Must(pool.New(src, block, orders[order]...))
		b := fixture.Blocks(p, block, 3)
		fixture.Free(p, block, b[1], b[0], b[2])
		var got []int
		for _, reused := range fixture.Blocks(p, block, 4) {
			got = append(got, fixture.Offset(src, reused))
		}
		assert.Equal(t, want, got, order)
	}
}

func TestFreeingTwiceInARowPanics(t *testing.T) {
	for order, opts := range orders {
		p := fixture.Must(pool.New(fixture.Buffer(4096), block, opts...))
		for _, b := range fixture.Blocks(p, block, 2) {
			p.Free(b, block)
			assert.Contains(t, fixture.Panic(func() { p.Free(b, block) }), "is already free", order)
		}
		assert.NoError(t, p.Check())
	}
}

func TestCheckSeesDamage(t *testing.T) {
	for want, damage := range map[string]func(*pool.Pool, unsafe.Pointer){
		"corrupt link":  func(_ *pool.Pool, b unsafe.Pointer) { fixture.Scribble(b, 8) },
		"does not hold": func(p *pool.Pool, b unsafe.Pointer) { p.Free(b, block) },
	} {
		p := fixture.Must(pool.New(fixture.Buffer(4096), block))
		b := fixture.Blocks(p, block, 3)
		fixture.Free(p, block, b[0], b[1])
		damage(p, b[0])
		assert.ErrorContains(t, p.Check(), want)
	}
}
