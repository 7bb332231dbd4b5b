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

// keyOf returns the key of 13 bytes that is inserted as the ith. Keys are distinct,
// and in no order.
func keyOf(i int) string {
	x := uint32(i)
	x = (x ^ x>>16) * 0x45D9F3B
	x = (x ^ x>>16) * 0x45D9F3B
	return fmt.Sprintf("key%010d", x^x>>16)
}

// build inserts n keys into an unbalanced tree.
func build(a alloc.Allocator, n int) (*node, error) {
	var root alloc.Ptr[node]
	for i := range n {
		key := keyOf(i)
		leaf, err := alloc.New[node](a)
		if err != nil {
			return nil, err
		}
		if leaf.Key, err = alloc.CloneString(a, key); err != nil {
			return nil, err
		}
		leaf.Value = int64(i)
		link := &root
		for !link.IsNil() {
			if parent := link.Get(); key < parent.Key.View() {
				link = &parent.Left
			} else {
				link = &parent.Right
			}
		}
		*link = alloc.PtrTo(leaf)
	}
	return root.Get(), nil
}

// toGo copies the tree of n nodes to Go's heap. It allocates in the order of
// insertion, so that the two trees lie alike in memory.
func (t *node) toGo(n int) *goNode {
	copies := make([]*goNode, n)
	for i := range copies {
		copies[i] = &goNode{Key: keyOf(i), Value: int64(i)}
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
