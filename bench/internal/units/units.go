// Package units writes and reads quantities as people do.
package units

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

const prefixes = "KMGTPE"

// Bytes returns a size such as "48 B", "2 MiB" or "21.6 MiB".
func Bytes(n uint64) string {
	if n < 1024 {
		return fmt.Sprintf("%d B", n)
	}
	value, prefix := float64(n)/1024, 0
	for ; value >= 1023.95; prefix++ {
		value /= 1024
	}
	return fmt.Sprintf("%s %ciB", strings.TrimSuffix(fmt.Sprintf("%.1f", value), ".0"), prefixes[prefix])
}

// ParseBytes reads a size such as "4096", "64K", "100 KiB" or "1.5GB". Every
// prefix is a power of 1024.
func ParseBytes(text string) (uint64, error) {
	text = strings.TrimSuffix(strings.ToUpper(strings.TrimSpace(text)), "B")
	scale := 1.0
	for i, prefix := range prefixes {
		if rest, ok := strings.CutSuffix(strings.TrimSuffix(text, "I"), string(prefix)); ok {
			text, scale = rest, math.Pow(1024, float64(i+1))
			break
		}
	}
	value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if value *= scale; err != nil || !(value >= 1 && value < math.MaxUint64) {
		return 0, errors.New("want a size such as 100KiB, 64MiB or 2GiB")
	}
	return uint64(value), nil
}

// Count returns a number that is not negative, in groups such as "430,475".
func Count(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", Count(n/1000), n%1000)
}

// Percent returns a fraction such as "93.4%".
func Percent(fraction float64) string { return fmt.Sprintf("%.1f%%", 100*fraction) }
