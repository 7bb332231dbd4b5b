//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package report

import (
	"cmp"
	"fmt"
	"image"
	"math"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/heapwright/heapwright/bench"
)

// The plot's place in its picture, and the size of a label's letters.
var (
	scatterPage = image.Rect(0, 0, 1100, 500)
	scatterPlot = image.Rect(64, 40, 1080, 448)
)

const letterWidth, letterHeight = 8, 18

// scatter plots time, on a logarithmic axis, against utilisation.
type scatter struct {
	Page, Plot     image.Rectangle
	XTicks, YTicks []tick
	Dots           []dot
	Frontier       []image.Point // a line through the best trade-offs
}

type tick struct {
	At   int
	Text string
}

type dot struct {
	*card
	At     image.Point
	Label  image.Point // the middle of the text
	Leader image.Point // where a line from the dot meets a distant label; else At
}

// newScatter plots the cards that have figures, or returns nil if none has.
func newScatter(cards []*card) *scatter {
	cards = slices.DeleteFunc(slices.Clone(cards), func(c *card) bool { return c.Outcome != bench.OK })
	if len(cards) == 0 {
		return nil
	}
	slices.SortStableFunc(cards, func(a, b *card) int { return cmp.Compare(a.NsPerOp, b.NsPerOp) })
	s := &scatter{Page: scatterPage, Plot: scatterPlot}

	const margin = 1.35
	low, high := cards[0].NsPerOp/margin, cards[len(cards)-1].NsPerOp*margin
	x := func(ns float64) int {
		return s.Plot.Min.X + int(float64(s.Plot.Dx())*math.Log(ns/low)/math.Log(high/low))
	}
	y := func(share float64) int { return s.Plot.Max.Y - int(float64(s.Plot.Dy())*share) }
	for _, ns := range logTicks(low, high) {
		s.XTicks = append(s.XTicks, tick{x(ns), strconv.FormatFloat(ns, 'f', -1, 32)})
	}
	for percent := 0; percent <= 100; percent += 20 {
		s.YTicks = append(s.YTicks, tick{y(float64(percent) / 100), fmt.Sprint(percent, "%")})
	}
	for _, c := range cards {
		at := image.Pt(x(c.NsPerOp), y(c.Utilisation))
		s.Dots = append(s.Dots, dot{card: c, At: at})
		if c.Unbeaten {
			s.Frontier = append(s.Frontier, at)
		}
	}
	s.placeLabels()
	return s
}

// logTicks returns round numbers between low and high, closer in a short range.
func logTicks(low, high float64) (ticks []float64) {
	steps := []float64{1, 2, 5}
	if high/low < 20 {
		steps = []float64{1, 1.5, 2, 3, 4, 5, 7}
	}
	for decade := int(math.Floor(math.Log10(low))); math.Pow10(decade) <= high; decade++ {
		for _, step := range steps {
			if at := step * math.Pow10(decade); low <= at && at <= high {
				ticks = append(ticks, at)
			}
		}
	}
	return ticks
}

// placeLabels gives each label the nearest place that covers nothing. Dots
// with the most neighbours have the fewest places, so they choose first.
func (s *scatter) placeLabels() {
	const radius, near = 7, 60
	var taken []image.Rectangle
	for _, d := range s.Dots {
		taken = append(taken, image.Rectangle{d.At, d.At}.Inset(-radius))
	}
	crowd := func(d dot) int { return overlaps(image.Rectangle{d.At, d.At}.Inset(-near), taken) }
	slices.SortStableFunc(s.Dots, func(a, b dot) int { return crowd(b) - crowd(a) })

	// The line through the unbeaten designs is better left uncovered too.
	var line []image.Rectangle
	for i := 1; i < len(s.Frontier); i++ {
		const pieces = 32
		from, way := s.Frontier[i-1], s.Frontier[i].Sub(s.Frontier[i-1])
		for piece := range pieces {
			at := from.Add(way.Mul(piece).Div(pieces))
			line = append(line, image.Rectangle{at, at}.Inset(-1))
		}
	}

	room := image.Rect(s.Plot.Min.X, s.Page.Min.Y, s.Page.Max.X, s.Plot.Max.Y)
	for i := range s.Dots {
		d := &s.Dots[i]
		half := image.Pt(utf8.RuneCountInString(d.Design)*letterWidth/2, letterHeight/2)
		var best image.Rectangle
		least := math.MaxInt
		for gap := radius + 2; gap < 160; gap += 6 {
			for _, way := range []image.Point{{1, 0}, {-1, 0}, {0, -1}, {0, 1}, {1, -1}, {1, 1}, {-1, -1}, {-1, 1}} {
				middle := d.At.Add(image.Pt(way.X*(half.X+gap), way.Y*(half.Y+gap)))
				box := image.Rectangle{middle.Sub(half), middle.Add(half)}
				meets := d.At.Add(way.Mul(gap))
				leader := image.Rectangle{d.At, meets}.Canon().Inset(-1)
				// A leader always crosses its own dot, which costs every place alike.
				cost := 1000*overlaps(box, taken) + 60*overlaps(leader, taken) + 10*min(overlaps(box, line), 1) + gap + 8*way.X*way.X*way.Y*way.Y
				if !box.In(room) {
					cost += 1e6
				}
				if cost < least {
					least, best, d.Label, d.Leader = cost, box, middle, meets
				}
			}
		}
		if step := d.Leader.Sub(d.At); step.X*step.X+step.Y*step.Y <= (radius+2)*(radius+2) {
			d.Leader = d.At
		}
		taken = append(taken, best, image.Rectangle{d.At, d.Leader}.Canon().Inset(-1))
	}
}

func overlaps(box image.Rectangle, others []image.Rectangle) (n int) {
	for _, other := range others {
		if box.Overlaps(other) {
			n++
		}
	}
	return n
}
