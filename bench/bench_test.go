//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package bench_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/bench"
)

// BenchmarkReplay times every design on every workload. To set them side by side:
//
//	go test -run '^$' -bench 'Replay/trace=gcc' -count 10 ./bench | benchstat -col /design -
func BenchmarkReplay(b *testing.B) {
	for _, name := range bench.Workloads() {
		b.Run("trace="+name, func(b *testing.B) {
			t, err := bench.Workload(name, 1)
			require.NoError(b, err)
			for _, d := range bench.Designs() {
				b.Run("design="+d.Name, func(b *testing.B) { bench.TimeDesign(b, d, t) })
			}
		})
	}
}
