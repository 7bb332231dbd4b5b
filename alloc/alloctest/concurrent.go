package alloctest

import (
	"errors"
	"slices"
	"sync"
)

// concurrent plays a script in each of several goroutines. Between rounds each
// takes over its neighbour's blocks. A block given to two goroutines at once
// shows as a broken pattern.
func concurrent(m *model) {
	const workers, rounds, steps = 4, 4, 200
	models := make([]*model, workers)
	for i := range models {
		models[i] = &model{suite: m.suite, a: m.a, src: m.src, made: uintptr(i) * period / workers}
	}
	for round := range rounds {
		var wg sync.WaitGroup
		errs := make([]error, workers)
		for i := range workers {
			w := models[(i+round)%workers]
			wg.Go(func() {
				errs[i] = catch(func() {
					for part := range slices.Chunk(randomScript(uint64(round*workers+i), steps), auditEvery*len(step{})) {
						w.play(part)
						w.a.Stats()
					}
				})
			})
		}
		wg.Wait()
		if err := errors.Join(errs...); err != nil {
			failf("%w", err)
		}
	}
	for _, w := range models {
		for _, b := range w.live {
			m.admit("Alloc", b, nil)
			m.insert(b)
		}
	}
}
