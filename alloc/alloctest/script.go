package alloctest

import (
	"slices"

	"github.com/heapwright/heapwright/alloc"
)

const (
	modelSteps = 1500
	auditEvery = 25   // steps
	pageAlign  = 4096 // the largest alignment that every design must serve
)

// step is one operation of a script. Any five bytes are a valid step, so the
// seeded test and the fuzzer share one interpreter.
type step [5]byte

func (s step) operation() byte { return s[0] }
func (s step) sizeRange() byte { return s[1] % 32 }
func (s step) number() uintptr { return uintptr(s[2]) | uintptr(s[3])<<8 }
func (s step) choice() int     { return int(s[4]) }

func randomScript(seed uint64, steps int) []byte { return noise(seed+1, steps*len(step{})) }

func (s *suite) playScript(kind sourceKind, script []byte) {
	s.with(kind.open(), func(m *model) {
		m.recovers(func() {
			for part := range slices.Chunk(script, auditEvery*len(step{})) {
				m.play(part)
				m.audit()
			}
		})
	})
}

// play runs a script. Allocations outnumber frees, so the heap fills up, and
// now and then it is emptied.
func (m *model) play(script []byte) {
	for encoded := range slices.Chunk(script, len(step{})) {
		var s step
		copy(s[:], encoded)
		switch op := s.operation(); {
		case op < 100 || len(m.live) == 0:
			m.alloc(m.layoutOf(s))
		case op < 116:
			m.allocZeroed(m.layoutOf(s))
		case op < 140:
			m.realloc(m.pick(s), m.layoutOf(s).Size)
		case op < 164: // A small change is the likeliest to be made in place.
			b := m.pick(s)
			m.realloc(b, max(b.Size+s.number()%64, 33)-32)
		case op < 255:
			m.free(m.pick(s))
		default:
			m.freeAll()
		}
	}
}

// pick chooses a live block. The last is a special case in many designs.
func (m *model) pick(s step) block {
	if s.choice() >= 224 {
		return m.live[len(m.live)-1]
	}
	return m.live[s.choice()%len(m.live)]
}

// layoutOf favours small blocks, and the sizes round a power of two at which
// size classes change.
func (m *model) layoutOf(s step) alloc.Layout {
	var size uintptr
	switch r, n := s.sizeRange(), s.number(); {
	case r < 14:
		size = 1 + n%64
	case r < 23:
		size = 1 + n%512
	case r < 28:
		size = 4<<(n%11) + n/11%3 - 1
	case r < 31:
		size = 1 + n%4096
	default:
		size = 1 + n%1024*(m.capacity()/4096)
	}
	aligns := [...]uintptr{0, 0, 0, 0, 0, 1, 1, 2, 4, 8, 8, 8, 16, 16, 16, 32, 64, 64, 128, 512, pageAlign}
	return m.layout(size, aligns[s.choice()%len(aligns)])
}
