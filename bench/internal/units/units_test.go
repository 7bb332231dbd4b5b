package units

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestBytesPicksTheLargestUnit(t *testing.T) {
	for n, want := range map[uint64]string{
		0: "0 B", 1023: "1023 B", 1024: "1 KiB", 1536: "1.5 KiB", 1<<20 - 1: "1 MiB", math.MaxUint64: "16 EiB",
	} {
		assert.Equal(t, want, Bytes(n))
	}
}

func TestParseBytesTakesTheUsualSpellings(t *testing.T) {
	for text, want := range map[string]uint64{"4096": 4096, "7b": 7, "64k": 64 << 10, " 100 KiB": 100 << 10, "1.5GB": 3 << 29, "2Mi": 2 << 20} {
		n, err := ParseBytes(text)
		assert.NoError(t, err)
		assert.Equal(t, want, n, text)
	}
	for _, text := range []string{"", "0", "-1M", "0.5", "NaN", "Inf", "16EiB", "1,5M", "5iB", "lots"} {
		_, err := ParseBytes(text)
		assert.Error(t, err, text)
	}
}

func TestCountGroupsThousands(t *testing.T) {
	assert.Equal(t, "999 1,000 12,003,040 93.4%", Count(999)+" "+Count(1000)+" "+Count(12003040)+" "+Percent(0.9341))
}
