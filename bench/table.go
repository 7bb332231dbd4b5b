//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package bench

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/heapwright/heapwright/bench/internal/units"
)

// Table returns results on one trace as aligned text, a row for each.
func Table(results []Result) string {
	const figures = " %9s %7s %12s %9s %9s %11s"
	width := len("design")
	for _, r := range results {
		width = max(width, utf8.RuneCountInString(r.Design))
	}
	var text strings.Builder
	fmt.Fprintf(&text, "%-*s"+figures+"\n", width, "design", "ns/op", "vs go", "utilisation", "internal", "external", "footprint")
	for _, r := range results {
		fmt.Fprintf(&text, "%-*s", width, r.Design)
		if r.Outcome != OK {
			fmt.Fprintf(&text, "   %s: %s\n", r.Outcome, r.Detail)
			continue
		}
		ratio := "-"
		if x := r.Ratio(results); x > 0 {
			ratio = fmt.Sprintf("%.2f", x)
		}
		fmt.Fprintf(&text, figures, fmt.Sprintf("%.1f", r.NsPerOp), ratio,
			units.Percent(r.Utilisation), units.Percent(r.Internal), units.Percent(r.External), units.Bytes(r.Footprint))
		if r.Detail != "" {
			fmt.Fprintf(&text, "  (%s)", r.Detail)
		}
		text.WriteByte('\n')
	}
	return text.String()
}
