// Package fit names the rules by which packages implicit and explicit choose
// among the free blocks that are big enough. For a request of 90 bytes:
//
//	                  the last search ended here
//	                              ▼
//	┌──────────┬──────┬──────────┬──────┬──────────┐
//	│ 200 free │ used │ 100 free │ used │ 300 free │
//	└──────────┴──────┴──────────┴──────┴──────────┘
//	   First              Best              Next
package fit

// Rule is a way to choose a free block.
type Rule uint8

const (
	// First takes the first one.
	First Rule = iota
	// Next takes the first one from where the last search ended, wrapping
	// around. It searches less, and fragments more.
	Next
	// Best takes the smallest one. It fragments least, and searches most.
	Best
)
