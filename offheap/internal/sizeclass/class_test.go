package sizeclass

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/offheap/internal/pages"
)

func TestEverySizeGetsTheTightestAlignedClass(t *testing.T) {
	for align := uintptr(1); align <= pages.Size; align *= 2 {
		for size := uintptr(1); size <= MaxSize; size++ {
			k := For(size, align)
			padded := (size + align - 1) &^ (align - 1)
			if k == None || k.Size() < size || k.Size()%align != 0 || (k-1).Size() >= padded {
				t.Fatalf("%d bytes aligned to %d get class %d of %d bytes", size, align, k, k.Size())
			}
		}
	}
}

func TestLargeEmptyAndInvalidLayoutsHaveNoClass(t *testing.T) {
	for _, l := range [][2]uintptr{{0, 8}, {0, 0}, {MaxSize + 1, 8}, {8, 3}, {8, 24}, {8, 2 * pages.Size}, {8, 1 << 63}, {^uintptr(0), 1}} {
		assert.Equal(t, None, For(l[0], l[1]), "size and alignment %v", l)
	}
}

func TestShapesDivideExactlyAndWasteLittle(t *testing.T) {
	for k := First; k < End; k++ {
		require.LessOrEqual(t, k.Blocks(), uint32(MaxBlocks))
		require.Less(t, k.Pages(), pages.Count(16), "a label must lead back to the span")
		require.LessOrEqual(t, k.Pages().Bytes()-uintptr(k.Blocks())*k.Size(), k.Pages().Bytes()/64)
		for i := range uintptr(k.Blocks()) {
			require.Equal(t, i, i*k.Size()*k.Inverse()>>32)
		}
	}
}

func TestARulerAcceptsExactlyTheBlocksOfItsSpan(t *testing.T) {
	const origin, near = 5 << 24, 256 << 10
	for k := First; k < End; k++ {
		ruler, size := k.Ruler(origin), uint32(k.Size())
		check := func(position uint32) {
			offset := position - origin
			if want := offset%size == 0 && offset/size < k.Blocks(); ruler.IsBlock(position) != want {
				t.Fatalf("class %d, offset %d: want %t", k, int32(offset), want)
			}
		}
		for i := range uint32(2 * near) {
			check(origin - near + i)
			check(origin + i*size) // far beyond the span
		}
	}
	assert.False(t, Ruler{}.IsBlock(0))
}

func TestASetYieldsItsMembersInOrder(t *testing.T) {
	set := Set{1<<1 | 1<<63, 1<<0 | 1<<23}
	var got []Class
	for k := set.Next(None); k != None; k = set.Next(k) {
		got = append(got, k)
	}
	assert.Equal(t, []Class{1, 63, 64, 87}, got)
}
