//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package report

import (
	"image"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// ascii draws solid as #, a hole as ., other shades as + and unused as a space.
func ascii(pixels *image.Paletted) (rows []string) {
	for y := range pixels.Rect.Dy() {
		var row strings.Builder
		for x := range pixels.Rect.Dx() {
			row.WriteByte((" ." + strings.Repeat("+", solid-hole-1) + "#")[pixels.ColorIndexAt(x, y)])
		}
		rows = append(rows, row.String())
	}
	return rows
}

func surveyOf(ops int, steps ...[4]uintptr) *survey {
	s := newSurvey(ops)
	for _, step := range steps {
		s.observe(step[0], step[1], step[2], step[3])
	}
	return s
}

func TestMapShowsHolesMovesAndPartsOfCells(t *testing.T) {
	m := surveyOf(6,
		[4]uintptr{0, 0, 800, 16}, [4]uintptr{0, 0, 824, 8}, [4]uintptr{800, 16, 832, 12},
		[4]uintptr{0, 0, 800, 8}, [4]uintptr{824, 8, 0, 0}, [4]uintptr{832, 12, 832, 8},
	).heapMap()
	assert.Equal(t, []string{
		"  +++.",
		"  ####",
		" ###..",
		"      ",
		"##....",
		"##.###",
	}, ascii(m.pixels))
	assert.EqualValues(t, 48, m.span)
	assert.Empty(t, m.breaks)
}

func TestMapLeavesOutFarGapsAndEndsWhereTheReplayDid(t *testing.T) {
	m := surveyOf(5, [4]uintptr{0, 0, 1 << 46, 8}, [4]uintptr{0, 0, 4096, 24}).heapMap()
	assert.Equal(t, []string{"###  ", " ##  ", " ##  ", " ##  "}, ascii(m.pixels))
	assert.Equal(t, []float64{0.75}, m.breaks)
	assert.Nil(t, surveyOf(5).heapMap())
}

func TestCoarseningLosesNoByte(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	const ops = 3 * mapColumns
	s := newSurvey(ops)
	var live []uintptr
	top, total := uintptr(1<<30), uintptr(0)
	for i := range ops {
		size := 1 + uintptr(r.IntN(1+i*i))
		s.observe(0, 0, top, size)
		top, total = top+size+uintptr(r.IntN(100)), total+size
		live = append(live, total)
		require.LessOrEqual(t, len(s.cells), maxCells)
	}
	for column := 0; column < mapColumns; column += 37 {
		var sum float64
		for _, c := range s.cells {
			sum += float64(c.history[column])
			require.True(t, c.born > column == (c.history[column] == 0))
		}
		require.InEpsilon(t, uint64(live[3*column+2]), sum, 1e-5)
	}
	assert.Equal(t, image.Pt(mapColumns, mapRows), s.heapMap().pixels.Rect.Size())
}

func TestReducingAveragesOnlyUsedPixels(t *testing.T) {
	m := heapMap{pixels: image.NewPaletted(image.Rect(0, 0, 6, 1), palette)}
	copy(m.pixels.Pix, []uint8{unused, solid, hole, solid, unused, unused})
	assert.Equal(t, []string{"#+ "}, ascii(m.reduced(mapColumns/3)))
	assert.Equal(t, "m1 0h1m1 0h1", string(strokes(m.pixels, solid)))
}
