// Package frozen saves linked data to a file, and uses it again at once, from
// any number of processes.
//
// The data is what the typed helpers of package alloc build: values with no Go
// pointers, linked by [alloc.Ptr], [alloc.Slice] and [alloc.String]. [Save]
// writes all that a root reaches. [Open] maps the file, and the program reads it
// with the same types and the same code. [Thaw] makes a copy that can be changed.
//
// Frozen data is read-only, and lives until [File.Close]. A write to it, a read
// after Close, and a read from a file that was cut while open each end the program.
//
// # Design
//
// A file is memory as it will lie, linked for an address that it records: its base.
//
//	base               ┌─────────┐   ┌──────┐
//	▼                  │         ▼   │      ▼
//	┌────────┬────────┬┴─────────────┴─────────┬────────┐
//	│ header │ layout │          data          │ bitmap │
//	└────────┴────────┴────────────────────────┴────────┘
//
// Open maps the file at its base, so a reference is a plain address and costs what
// it costs in any heap. If the base is taken, Open maps a private copy elsewhere and
// relocates it: it adds the distance to each word that the bitmap calls an address.
//
// The source uses these words:
//
//   - A reference is a Ptr, a Slice or a String, and a slot is the place for one.
//   - A shape says which bytes of a type are scalars, padding and slots (shape.go).
//   - A layout is a file's record of its types (layout.go).
//   - A walk shows a visitor all that a root reaches (walk.go).
//
// Save's visitor marks the words to keep (marks.go), and Save then writes those in
// address order. Validation and Thaw are other visitors of the same walk.
package frozen
