package cache

import "math/rand/v2"

// ghost is what remains of an evicted key, or 0 for none.
//
//	15         7    6    5     0
//	┌───────────┬───────┬───────┐
//	│ hash bits │ queue │ stamp │
//	└───────────┴───────┴───────┘
//
// The stamp counts ticks, and wraps around. Few ghosts live that long.
type ghost uint16

const (
	stampBits     = 6
	stampMask     = 1<<stampBits - 1
	ticksPerLimit = 8
)

// ghosts are those of one bucket.
type ghosts [7]ghost

func (h hash) ghostBits() ghost { return max(ghost(h>>18)>>(stampBits+1), 1) }

func (s *sizes) tick() volume { return volume(s.limit / ticksPerLimit) }

// ghostMold is what the ghosts from one block have in common.
type ghostMold ghost

func newGhostMold(from queueID, stamp, tick volume) ghostMold {
	return ghostMold(ghost(from)<<stampBits | ghost(stamp/tick)&stampMask)
}

func (m ghostMold) of(h hash) ghost { return h.ghostBits()<<(stampBits+1) | ghost(m) }

func (g ghost) queue() queueID { return queueID(g >> stampBits & 1) }

// age returns the volume that has passed since the ghost's stamp, or up to a tick
// more. If it could be less, the keys of a loop would seem to come back soon.
func (g ghost) age(now, tick volume) volume {
	ticks := (now/tick - volume(g)) & stampMask
	return ticks*tick + now%tick
}

// find returns the place of a key's ghost, or nil.
func (gs *ghosts) find(h hash) *ghost {
	bits := h.ghostBits()
	for i, g := range gs {
		if g>>(stampBits+1) == bits {
			return &gs[i]
		}
	}
	return nil
}

// add replaces a random ghost if there is no room. If it replaced the oldest, no
// ghost would outlast a long loop, and none of its keys would reach the main queue.
func (gs *ghosts) add(g ghost) {
	for i := range gs {
		if gs[i] == 0 {
			gs[i] = g
			return
		}
	}
	gs[rand.N(len(gs))] = g
}
