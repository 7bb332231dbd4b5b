package main

import (
	"context"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/offheap"
)

func TestMain(m *testing.M) {
	if _, ok := os.LookupEnv(childVariable); ok {
		main()
		return
	}
	m.Run()
}

func TestEveryTraceVerifiesOnOffheapAndItsRivals(t *testing.T) {
	traces, err := lab{}.traces()
	require.NoError(t, err)
	h, err := offheap.New()
	require.NoError(t, err)
	defer h.Close()
	m := new(modernc)
	defer m.heap.Close()
	for i, ops := range []int{430_475, 672_170, 326_772, 411_309, 550_200, 605_324, 468_493} {
		assert.Equal(t, ops, traces[i].Len())
		for _, a := range []alloc.Allocator{h, h.Local(), m, cgoMalloc{}} {
			assert.NoError(t, traces[i].Verify(context.Background(), a, nil), "%T", a)
		}
		assert.NoError(t, h.Check())
	}
}

func buildForTest(t *testing.T) native {
	programs, err := buildNative()
	require.NoError(t, err)
	t.Cleanup(programs.remove)
	return programs
}

func TestAMissingLibraryIsNotTimedUnderItsName(t *testing.T) {
	programs := buildForTest(t)
	assert.NoError(t, programs.check(""))
	assert.NoError(t, programs.check(nothingLibrary))
	assert.ErrorContains(t, programs.check("libnosuchmalloc.so"), "is not installed")
	assert.ErrorContains(t, programs.check("libm.so.6"), "does not define malloc")
}

func TestGoAndCDoTheSameWorkAndLeaveNoBlock(t *testing.T) {
	programs := buildForTest(t)
	for _, w := range workloads {
		steps := max(w.steps/maxScale, 2)
		inC, err := programs.perform("", w, steps)
		require.NoError(t, err)
		assert.NotZero(t, inC.checksum)
		for _, c := range named("local", "heap") {
			h, err := c.open(nil)
			require.NoError(t, err)
			s := newStage(h, steps)
			w.run(s)
			assert.Equal(t, inC.checksum, s.checksum(), "%s, %s", w.name, c.name)
			assert.Zero(t, h.handle().Stats().Blocks, "%s, %s", w.name, c.name)
			require.NoError(t, h.close())
		}
	}
}

func TestBothSidesSeeThePeakOfWhatIsWritten(t *testing.T) {
	rep := filepath.Join(t.TempDir(), "peak.rep")
	require.NoError(t, os.WriteFile(rep, []byte("a 0 8\nr 0 33554432\nf 0\n"), 0o600))
	require.NoError(t, lab{traceNames: []string{rep}}.withScripts(func(scripts []script, programs native) error {
		for _, c := range named("heap", "glibc") {
			peak, err := c.peak(scripts[0], programs)
			require.NoError(t, err)
			assert.InDelta(t, 32, peak/mib, 3, c.name)
		}
		return nil
	}))
}

func TestAFlagAddsALibrary(t *testing.T) {
	const library = "libmimalloc.so.2"
	if err := buildForTest(t).check(library); err != nil {
		t.Skip(err)
	}
	assert.Contains(t, output(t, "-rounds 1 -scale 100 -traces gcc -contenders heap -malloc "+library+" mallocs"), " +"+library+" ")
}

func TestOtherWorkIsNotComparedUnderAWorkloadsName(t *testing.T) {
	impostor := workload{"server", 1, (*stage).scratch}
	err := lab{out: new(strings.Builder), rounds: 1, scale: 1}.performAll([]workload{impostor}, "local", "glibc")
	assert.ErrorContains(t, err, "did other work")
}

func output(t *testing.T, args string) string {
	var out strings.Builder
	require.NoError(t, run(&out, strings.Fields(args)))
	return strings.Join(strings.Fields(out.String()), " ")
}

func TestEverySectionPrintsItsFigures(t *testing.T) {
	for section, lines := range map[string][]string{
		"speed":    {"gcc geomean direct ", " nothing-direct ", " nothing-c ", "hardened / direct ", "sampled / direct "},
		"mallocs":  {"Peak resident MiB", " huge "},
		"requests": {"a Local for each request / a kept Local "},
		"rivals":   {"segregated / glibc ", "go / heap "},
		"threads":  {"server producer scratch large geomean local "},
		"scaling":  {"a heap each "},
		"handoff":  {"modernc-locked / heap ", "heap, second half "},
		"reads":    {"offheap blocks of 1 KiB / a Go slice "},
		"service":  {"the same work below it", "heap, after 150ms", "peak MiB resident", "the longest call / the release", "parked"},
		"memory":   {"resident / live"},
	} {
		out := output(t, "-rounds 1 -scale 100 -traces gcc "+section)
		for _, line := range lines {
			assert.Contains(t, out, line)
		}
		assert.NotRegexp(t, "NaN|Inf", out)
	}
}

func TestSegregatedFitsInLittleMoreThanThePeak(t *testing.T) {
	traces, err := lab{traceNames: []string{"sqlite", "python", "gcc", "lua", "git"}}.traces()
	require.NoError(t, err)
	percentages, err := utilisation(traces)
	require.NoError(t, err)
	assert.GreaterOrEqual(t, geomean(percentages), 94.0)
}

func TestFlagsChooseWhatRuns(t *testing.T) {
	dir := t.TempDir()
	rep, profile := filepath.Join(dir, "mine.rep"), filepath.Join(dir, "cpu.prof")
	require.NoError(t, os.WriteFile(rep, []byte("a 0 8\nr 0 99\nf 0\n"), 0o600))
	out := output(t, "-rounds 1 -contenders direct,glibc -traces "+rep+" -cpuprofile "+profile+" speed")
	assert.Regexp(t, `mine\S* geomean direct \S+ \S+ glibc \S+ \S+$`, out)
	assert.FileExists(t, profile)

	out = output(t, "-rounds 1 -scale 100 -contenders direct,heap -workloads scratch threads service")
	assert.Regexp(t, `^Leaving out direct: .* scratch geomean heap \S+ \S+$`, out)
}

func TestBadArgumentsAreErrors(t *testing.T) {
	for args, want := range map[string]string{
		"sped":                  `no section is named "sped"`,
		"-rounds -1":            "-rounds is -1",
		"-scale 0":              "-scale is 0",
		"-contenders local,fee": `no contender is named "fee"`,
		"-workloads fie":        `no workload is named "fie"`,
		"-traces foe speed":     "foe",
		"-scale 100 -traces gcc -contenders heap -malloc libnone.so speed": "libnone.so",
		"-scale 100 -traces gcc -contenders heap -malloc libm.so.6 speed":  "libm.so.6 does not define malloc",
		"-fum": "not defined",
	} {
		assert.ErrorContains(t, run(new(strings.Builder), strings.Fields(args)), want)
	}
}

func TestARatioIsTheMedianOfTheRoundsRatios(t *testing.T) {
	var out strings.Builder
	samples := map[string]series{"local": {9, 1, 4}, "mimalloc": {3, 2, 8}}
	err := lab{out: &out, rounds: 3}.compare("Times", []string{"x"}, named("local", "mimalloc"), func(c contender, _ int) (float64, error) {
		x := samples[c.name][0]
		samples[c.name] = samples[c.name][1:]
		return x, nil
	})
	require.NoError(t, err)
	assert.Regexp(t, `(?s)local +4.00 .*mimalloc +3.00 .*local / mimalloc +0.50 `, out.String())
	assert.InDelta(t, 4, geomean([]float64{2, 8}), 1e-9)
}

func TestPausesAreCountedButNotTheCollectors(t *testing.T) {
	before := worldStops()
	runtime.GC()
	runtime.ReadMemStats(new(runtime.MemStats))
	assert.Equal(t, before+1, worldStops())
}
