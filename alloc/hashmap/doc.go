// Package hashmap is a generic hash map whose entries lie in memory from an
// [alloc.Allocator], where the garbage collector does not look.
//
// A [Map] compares keys as Go's map does, but takes fewer types. A key or a value
// is a string, or a type without Go pointers. So a struct or an array with a
// string in it is refused. The map copies each string in, and copies it out again
// when it returns one.
//
// # Design
//
// The top bits of a key's hash choose a table from a directory. The next bits
// choose the key's home in that table: a group of eight slots.
//
//	directory      controls: 8 bytes a group    slots: 8 entries a group
//	┌────┐        ┌───┬───┬───┬───┐            ┌─────┬─────┬─────┬─────┐
//	│ 00 ├──┬────▶│   │   │   │   │            │     │     │     │     │
//	│ 01 ├──┘     └───┴───┴───┴───┘            └─────┴─────┴─────┴─────┘
//	│ 10 ├───────▶ another table
//	│ 11 ├───────▶ another table
//	└────┘
//
// A group's control word has a 7-bit tag for each slot, as in a Swiss table, so
// a search compares eight tags at once and then, as a rule, one key. An entry
// whose home is full goes to another group, and sets one of the home's eight
// overflow bits. A search ends where its own overflow bit is clear, so a deleted
// entry needs no tombstone. The control words lie apart from the slots. They
// are small enough to stay in the processor's cache, and a search for an absent
// key seldom reads anything else.
//
// A table doubles when it is 7/8 full. At 4,096 slots, or fewer if they are
// large, it splits in two instead, so no call moves more entries than that. A
// table that has lost three quarters of what it can hold shrinks, or merges with
// the other half of its split.
//
// # Costs
//
// A slot takes the size of a key and a value, and one byte more. In a map that
// has only grown, between 7/16 and 7/8 of the slots are in use. Values lie in
// the slots whatever their size, so store a value of many hundred bytes as an
// [alloc.Ptr].
//
// A string of up to 15 bytes (7 on a 32-bit host) lies in its slot. A longer
// one takes a block of its own. Each string that the map returns is a copy on
// the Go heap. Apart from those copies, Get, Set, Update and Delete allocate
// nothing there.
//
// The map frees a table when it replaces it. An allocator that never reuses
// freed blocks, such as a bump arena, therefore suits only a short-lived map.
//
// The hash is seeded for each map.
package hashmap
