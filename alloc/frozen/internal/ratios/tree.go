//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import (
	"fmt"
	"strings"

	"github.com/heapwright/heapwright/alloc"
)

// node is a node of the tree in managed memory.
type node struct {
	Key         alloc.String
	Value       int64
	Left, Right alloc.Ptr[node]
}

// goNode is the same for gob.
type goNode struct {
	Key         string
	Value       int64
	Left, Right *goNode
}

// keyOf returns the key, of 13 bytes, for a value. Keys sort as their values do.
func keyOf(value int) string { return fmt.Sprintf("key%010d", value) }

// build returns the unbalanced tree that inserting a permutation of values gives,
// with its nodes allocated in that order. That is the Cartesian tree of the times
// of insertion, so one pass links it, with no searches.
func build(a alloc.Allocator, values []int) (*node, error) {
	type insertion struct {
		node alloc.Ptr[node]
		time int
	}
	byValue := make([]insertion, len(values))
	for time, value := range values {
		n, err := alloc.New[node](a)
		if err != nil {
			return nil, err
		}
		if n.Key, err = alloc.CloneString(a, keyOf(value)); err != nil {
			return nil, err
		}
		n.Value = int64(value)
		byValue[value] = insertion{alloc.PtrTo(n), time}
	}
	var spine []insertion // from the root down to the greatest key so far
	for _, next := range byValue {
		for len(spine) > 0 && spine[len(spine)-1].time > next.time {
			next.node.Get().Left = spine[len(spine)-1].node
			spine = spine[:len(spine)-1]
		}
		if len(spine) > 0 {
			spine[len(spine)-1].node.Get().Right = next.node
		}
		spine = append(spine, next)
	}
	return spine[0].node.Get(), nil
}

// toGo copies the tree of values to Go's heap. It allocates in the same order,
// so that the two trees lie alike in memory.
func (t *node) toGo(values []int) *goNode {
	copies := make([]*goNode, len(values))
	for _, value := range values {
		copies[value] = &goNode{Key: keyOf(value), Value: int64(value)}
	}
	var link func(*node) *goNode
	link = func(t *node) *goNode {
		if t == nil {
			return nil
		}
		c := copies[t.Value]
		c.Left, c.Right = link(t.Left.Get()), link(t.Right.Get())
		return c
	}
	return link(t)
}

// check returns an error unless the tree maps key to want.
func (t *node) check(key string, want int) error {
	for t != nil {
		switch order := strings.Compare(key, t.Key.View()); {
		case order < 0:
			t = t.Left.Get()
		case order > 0:
			t = t.Right.Get()
		case t.Value == int64(want):
			return nil
		default:
			t = nil
		}
	}
	return fmt.Errorf("the tree does not map %s to %d", key, want)
}
