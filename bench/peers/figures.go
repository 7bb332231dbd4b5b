package main

import (
	"fmt"
	"math"
	"slices"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// measurement takes one sample of a figure.
type measurement func() (float64, error)

// series is the samples of one figure, one for each round.
type series []float64

// inTurns takes the measurements in turn, l.rounds times over, so that a drift
// in the machine's speed falls on all alike.
func (l lab) inTurns(measurements ...measurement) ([]series, error) {
	all := make([]series, len(measurements))
	for range l.rounds {
		for i, measure := range measurements {
			x, err := measure()
			if err != nil {
				return nil, err
			}
			all[i] = append(all[i], x)
		}
	}
	return all, nil
}

func (s series) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[len(s)/2] + sorted[(len(s)-1)/2]) / 2
}

// over returns the median of each round's ratio. Both sides of such a ratio
// were measured within moments of each other.
func (s series) over(base series) float64 {
	ratios := slices.Clone(s)
	for i := range ratios {
		ratios[i] /= base[i]
	}
	return ratios.median()
}

func geomean(xs []float64) float64 {
	sum := 0.0
	for _, x := range xs {
		sum += math.Log(x)
	}
	return math.Exp(sum / float64(len(xs)))
}

// each returns f of every element.
func each[T, U any](list []T, f func(T) U) []U {
	results := make([]U, len(list))
	for i, x := range list {
		results[i] = f(x)
	}
	return results
}

// figure prints one figure.
func (l lab) figure(what string, x float64) { fmt.Fprintf(l.out, "  %-64s%10.2f\n", what, x) }

// heading starts a table of rows.
func (l lab) heading(title string, columns []string) {
	fmt.Fprintf(l.out, "%s\n  %-28s", title, "")
	for _, name := range columns {
		fmt.Fprintf(l.out, " %8s", name)
	}
	fmt.Fprintf(l.out, " %8s\n", "geomean")
}

// row prints a name, a figure for each column, and their geometric mean.
func (l lab) row(name string, figures []float64) {
	fmt.Fprintf(l.out, "  %-28s", name)
	for _, x := range figures {
		fmt.Fprintf(l.out, " %8.2f", x)
	}
	fmt.Fprintf(l.out, " %8.2f\n", geomean(figures))
}

// gauge takes one sample of a contender's figure in a column.
type gauge func(c contender, column int) (float64, error)

// table has each contender's samples, by its name and then by column.
type table map[string][]series

// ratios returns a contender's figure over another's, in each column.
func (t table) ratios(name, base string) (ratios []float64) {
	for column, s := range t[name] {
		ratios = append(ratios, s.over(t[base][column]))
	}
	return ratios
}

// tabulate measures every contender in every column, and prints the medians.
func (l lab) tabulate(title string, columns []string, list []contender, measure gauge) (table, error) {
	t := table{}
	for column, name := range columns {
		samples, err := l.inTurns(each(list, func(c contender) measurement {
			return func() (float64, error) { return measure(c, column) }
		})...)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		for i, c := range list {
			t[c.name] = append(t[c.name], samples[i])
		}
	}
	l.heading(title, columns)
	for _, c := range list {
		l.row(c.name, each(t[c.name], series.median))
	}
	return t, nil
}

// compare tabulates times. It then prints each contender's ratio to its base, if
// that is among them.
func (l lab) compare(title string, columns []string, list []contender, timer gauge) error {
	times, err := l.tabulate(title, columns, list, timer)
	if err != nil {
		return err
	}
	list = slices.DeleteFunc(slices.Clone(list), func(c contender) bool { return times[c.base] == nil })
	if len(list) > 0 {
		l.heading("Ratios of times, each the median of the rounds' own ratios", columns)
	}
	for _, c := range list {
		l.row(c.name+" / "+c.base, times.ratios(c.name, c.base))
	}
	return nil
}
