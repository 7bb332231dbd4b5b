//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

// Package bench compares allocators on traces.
//
// A [Design] is a way to make an allocator; [Designs] lists every one in this
// module, with Go's heap and sync.Pool beside them, and [NewDesign] adds yours.
// A workload is a trace that comes with the package: see [Workload]. [Measure]
// scores one design on one trace, and [Table] prints the scores. The heaplab
// command is these functions behind flags.
//
// To time every design on every workload in a form that benchstat reads:
//
//	go test -bench . ./bench
//
// The package embeds two traces, about 1 MB. No allocator imports it.
package bench
