//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package report

import (
	"context"

	"github.com/heapwright/heapwright/bench"
	"github.com/heapwright/heapwright/bench/trace"
)

const (
	mapColumns = 480
	mapRows    = 240

	maxCells     = 4096
	minCellShift = 3
)

// mapHeap replays t on d for as long as it can, and maps what it saw.
func mapHeap(ctx context.Context, d bench.Design, t *trace.Trace, heap uintptr) *heapMap {
	a, release, err := d.Open(t, heap)
	if err != nil {
		return nil
	}
	// The measurement has reported any error. Here one only ends the map early.
	defer release()
	s := newSurvey(t.Len())
	_ = t.Verify(ctx, a, func(step trace.Step) {
		s.observe(uintptr(step.From), step.Old, uintptr(step.To), step.Size)
	})
	return s.heapMap()
}

// survey counts the live bytes in each cell of the address space, at the end
// of each column of time.
//
// It knows nothing of where a heap lies or how large it will grow. So it keeps
// only the cells that a block has touched, and doubles their size whenever
// there are too many: its memory is the same for any trace.
type survey struct {
	shift   uint // a cell is 1<<shift bytes
	cells   []cell
	index   map[uintptr]int // of cells, by number
	ops     int             // in the whole trace
	done    int
	columns int // in the whole trace
	column  int // the one that is open
}

type cell struct {
	number  uintptr // its address >> shift
	born    int     // the column in which a block first touched it
	live    int64
	history []float32 // live, by column
}

func newSurvey(ops int) *survey {
	return &survey{shift: minCellShift, index: map[uintptr]int{}, ops: ops, columns: min(ops, mapColumns)}
}

// observe notes that a block has left one range and taken another. Either may
// be empty.
func (s *survey) observe(from, old, to, size uintptr) {
	for size>>s.shift > maxCells/2 {
		s.coarsen()
	}
	s.count(from, old, -1)
	s.count(to, size, +1)
	for len(s.cells) > maxCells {
		s.coarsen()
	}
	if s.done++; int64(s.done)*int64(s.columns) >= int64(s.column+1)*int64(s.ops) {
		s.closeColumn()
	}
}

func (s *survey) count(start, size uintptr, sign int64) {
	i := -1
	for size > 0 {
		number := start >> s.shift
		// A block's cells were often made in a row, which spares the map.
		if i++; i >= len(s.cells) || s.cells[i].number != number {
			i = s.find(number)
		}
		n := min(size, (number+1)<<s.shift-start)
		s.cells[i].live += sign * int64(n)
		start, size = start+n, size-n
	}
}

func (s *survey) find(number uintptr) int {
	i, ok := s.index[number]
	if !ok {
		i = len(s.cells)
		s.index[number] = i
		s.cells = append(s.cells, cell{number: number, born: s.column, history: make([]float32, s.columns)})
	}
	return i
}

func (s *survey) closeColumn() {
	for i := range s.cells {
		s.cells[i].history[s.column] = float32(s.cells[i].live)
	}
	s.column++
}

// coarsen merges each pair of cells.
func (s *survey) coarsen() {
	s.shift++
	clear(s.index)
	merged := s.cells[:0]
	for _, c := range s.cells {
		c.number /= 2
		i, ok := s.index[c.number]
		if !ok {
			s.index[c.number] = len(merged)
			merged = append(merged, c)
			continue
		}
		// The older of the two came first, so born is right already.
		merged[i].live += c.live
		for column, live := range c.history[:s.column] {
			merged[i].history[column] += live
		}
	}
	s.cells = merged
}
