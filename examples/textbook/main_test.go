package main

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/alloctest"
)

// exemptions are the rules of the contract that a design breaks on purpose.
var exemptions = map[string][]alloctest.Option{
	"Bump":  {alloctest.NoReuse()},
	"Fixed": {alloctest.NeverMerges()},
}

func TestContract(t *testing.T) {
	for _, d := range designs {
		t.Run(d.name, func(t *testing.T) {
			open := func(source alloc.Source) (alloc.Allocator, error) {
				return newHeap(source, d.build), nil
			}
			alloctest.Run(t, open, exemptions[d.name]...)
		})
	}
}

func TestTheTourHasTheTablesThatThisProgramPrints(t *testing.T) {
	tour, err := os.ReadFile("../../docs/tour.md")
	require.NoError(t, err)
	assert.Contains(t, strings.ReplaceAll(string(tour), "\r\n", "\n"), tables())
}
