package freestack

// This file lets a thief take the blocks of an owner that may be in the middle
// of a pop or a push, or may never call again. It is Dekker's protocol, with all
// of the cost on the thief's side:
//
//	owner                          thief
//	1. store Top                   1. store Limit = 0
//	2. load Limit, to learn        2. wait until every processor has passed
//	   whether that was allowed       a memory barrier
//	                               3. load Top, and take the blocks below it
//
// Either the thief sees the new Top, or the owner sees the frozen Limit. An owner
// that sees it takes the lock, and then finds what the thief has left.
//
// Go's memory model does not promise that the owner's store is compiled before
// its load. The lines marked "order" are checked in the compiled code by a test
// of package offheap, and model_test.go tries every interleaving.

import (
	"runtime"
	"sync/atomic"

	"github.com/heapwright/heapwright/offheap/internal/sizeclass"
)

// Steal gives the sets' blocks to their backends. The caller holds all their
// locks. Each owner must call Reset before it uses its set under the lock again.
func Steal(sets []*Set, barrier func()) {
	for _, step := range theft(runtime.GOARCH == "amd64") {
		switch step {
		case wait:
			barrier()
		case freeze:
			each(sets, (*Set).freeze)
		case measure:
			each(sets, (*Set).measure)
		case take:
			each(sets, (*Set).take)
		}
	}
}

// step is a stage of a theft.
type step uint8

const (
	freeze step = iota
	wait
	measure
	take
)

// theft returns the steps in order. A processor whose stores may pass each other
// can show a push's new Top before its block, and so needs a second barrier.
func theft(storesStayInOrder bool) []step {
	if storesStayInOrder {
		return []step{freeze, wait, measure, take}
	}
	return []step{freeze, wait, measure, wait, take}
}

func each(sets []*Set, do func(*Set)) {
	for _, t := range sets {
		do(t)
	}
}

// freeze makes every pop and push fail.
func (t *Set) freeze() {
	for k := range t.Stacks {
		if s := &t.Stacks[k]; s.Limit != 0 {
			atomic.StoreUint32(&s.Limit, 0)
		}
	}
}

func (t *Set) measure() {
	for k := range t.Stacks {
		t.stolen[k] = uint16(t.Stacks[k].Len())
	}
}

func (t *Set) take() {
	for k := sizeclass.First; k < sizeclass.End; k++ {
		if n := int(t.stolen[k]); n > 0 {
			t.backend.Give(k, t.Stacks[k].slots(n))
		}
	}
	t.claim(-t.claimed)
}

// Reset is the owner's answer to a theft. It gives back any block that it was
// pushing or popping at the time, and leaves the set as Init did.
//
//go:norace
func (t *Set) Reset() {
	for k := sizeclass.First; k < sizeclass.End; k++ {
		if left := t.Blocks(k)[t.stolen[k]:]; len(left) > 0 {
			t.backend.Give(k, left)
		}
	}
	backend := t.backend
	*t = Set{}
	t.Init(backend)
}
