package main

import (
	"io"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMain(m *testing.M) {
	if _, ok := os.LookupEnv(childVariable); ok {
		main()
		return
	}
	os.Exit(m.Run())
}

func TestEveryCacheRunsEveryWorkload(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(&out, strings.Fields("-limit 2 -keys 20000 -warmup 4000 -ops 4000")))
	for name := range caches {
		assert.Regexp(t, `(?s)( `+name+` +[\d.]+ +[\d.]+ +([1-9][\d.]+%|-) +[1-9]\d* .*){5}`, " "+strings.ReplaceAll(out.String(), "\n", "\n "))
	}
}

func TestBadFlagsAreNamed(t *testing.T) {
	for args, want := range map[string]string{
		"-caches memcached": `no cache is named "memcached"`,
		"-workloads zipf,x": `no workload is named "x"`,
		"-rounds 0":         "at least 1",
		"zipf":              "open zipf",
	} {
		assert.ErrorContains(t, run(io.Discard, strings.Fields(args)), want)
	}
}

func TestKeysFollowAZipfLaw(t *testing.T) {
	const keys, draws = 10_000, 200_000
	var top, all float64
	for rank := 1; rank <= keys; rank++ {
		if all += math.Pow(float64(rank), -0.8); rank == 100 {
			top = all
		}
	}
	w, drawn := newWorker(nil, 0, keys), 0
	for range draws {
		if w.popular() < 100 {
			drawn++
		}
	}
	assert.InDelta(t, top/all, float64(drawn)/draws, 0.01)
}

func TestValueSizesSpanTheirRange(t *testing.T) {
	least, most := maxValueSize, 0
	for n := range uint64(100_000) {
		least, most = min(least, valueSize(scramble(n))), max(most, valueSize(scramble(n)))
	}
	assert.Equal(t, []int{minValueSize, maxValueSize - 1}, []int{least, most})
}

type liar struct{ store }

func (liar) Get(_, _ []byte) ([]byte, bool) { return make([]byte, 64), true }

func TestAWrongValueIsNoticed(t *testing.T) {
	_, err := job{Workload: "reads", Keys: 100, Goroutines: 1, Operations: 100}.measure(liar{})
	assert.ErrorContains(t, err, "wrong value")
}

func TestQuantileIsWithinASixteenth(t *testing.T) {
	var h histogram
	for d := range time.Duration(100_000) {
		h.add(d)
	}
	assert.InEpsilon(t, 99_900, float64(h.quantile(0.999)), 1.0/16)
	assert.InEpsilon(t, 50_000, float64(h.quantile(0.5)), 1.0/16)
	assert.EqualValues(t, 19, h.quantile(0.0002))
}
