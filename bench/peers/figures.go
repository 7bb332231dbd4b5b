package main

import (
	"fmt"
	"math"
	"slices"
)

// medians runs the measurements in turn, l.rounds times over, so that a drift
// in the machine's speed falls on all alike. It returns the median of each.
func (l lab) medians(measurements ...func() (float64, error)) ([]float64, error) {
	samples := make([][]float64, len(measurements))
	for range l.rounds {
		for i, measure := range measurements {
			x, err := measure()
			if err != nil {
				return nil, err
			}
			samples[i] = append(samples[i], x)
		}
	}
	medians := make([]float64, len(samples))
	for i, s := range samples {
		slices.Sort(s)
		medians[i] = (s[len(s)/2] + s[(len(s)-1)/2]) / 2
	}
	return medians, nil
}

func geomean(xs []float64) float64 {
	sum := 0.0
	for _, x := range xs {
		sum += math.Log(x)
	}
	return math.Exp(sum / float64(len(xs)))
}

func (l lab) atMost(what string, got, target float64) {
	l.verdict(what, got, "at most", target, got <= target)
}

func (l lab) atLeast(what string, got, target float64) {
	l.verdict(what, got, "at least", target, got >= target)
}

func (l lab) verdict(what string, got float64, relation string, target float64, met bool) {
	word := "met"
	if !met {
		word = "MISSED"
	}
	fmt.Fprintf(l.out, "  %-56s %6.2f   %s %g: %s\n", what, got, relation, target, word)
}

// row prints a name, a figure for each trace, and their geometric mean.
func (l lab) row(name string, figures []float64) {
	fmt.Fprintf(l.out, "  %-20s", name)
	for _, x := range figures {
		fmt.Fprintf(l.out, "%8.1f", x)
	}
	fmt.Fprintf(l.out, "%9.1f\n", geomean(figures))
}

func (l lab) traceHeading(title string) {
	fmt.Fprintf(l.out, "%s\n  %-20s", title, "")
	for _, name := range traceNames {
		fmt.Fprintf(l.out, "%8s", name)
	}
	fmt.Fprintf(l.out, "%9s\n", "geomean")
}
