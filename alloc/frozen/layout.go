package frozen

import (
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
)

// layout is what a file records of its types: a table, with the root's type
// first. A type has no name there, and refers to others by their index.
type layout []typeRecord

type typeRecord struct {
	Kind   kind          `json:"kind"`
	Size   uint64        `json:"size"`
	Align  uint64        `json:"align"`
	Len    uint64        `json:"len,omitempty"`
	Elem   *int          `json:"elem,omitempty"`
	Fields []fieldRecord `json:"fields,omitempty"`
}

type fieldRecord struct {
	Name   string `json:"name"` // "" if it is embedded, as its name is then a type's
	Offset uint64 `json:"offset"`
	Type   int    `json:"type"`

	goName string // for errors; only in the program's own layout
}

func (f fieldRecord) String() string { return cmp.Or(f.goName, f.Name, "an embedded field") }

// layoutOf describes a type that [shapeOf] accepts.
func layoutOf(root reflect.Type) layout {
	var types []reflect.Type
	indexes := map[reflect.Type]int{}
	indexOf := func(t reflect.Type) int {
		if _, ok := indexes[t]; !ok {
			indexes[t] = len(types)
			types = append(types, t)
		}
		return indexes[t]
	}
	indexOf(root)

	var l layout
	for len(l) < len(types) {
		l = append(l, recordOf(types[len(l)], indexOf))
	}
	return l
}

func recordOf(t reflect.Type, indexOf func(reflect.Type) int) typeRecord {
	k, elem := kindOf(t)
	r := typeRecord{Kind: k, Size: uint64(t.Size()), Align: uint64(t.Align())}
	switch k {
	case kindPtr, kindSlice:
		r.Elem = new(indexOf(elem))
	case kindArray:
		r.Elem = new(indexOf(elem))
		r.Len = uint64(t.Len())
	case kindStruct:
		for f := range t.Fields() {
			if !isData(f) {
				continue
			}
			field := fieldRecord{Name: f.Name, Offset: uint64(f.Offset), Type: indexOf(f.Type), goName: f.Name}
			if f.Anonymous {
				field.Name = ""
			}
			r.Fields = append(r.Fields, field)
		}
	}
	return r
}

// checkLayout returns an error unless text describes the layout of root.
func checkLayout(text []byte, root reflect.Type) error {
	c := comparison{program: layoutOf(root), met: map[[2]int]bool{}}
	if err := json.Unmarshal(text, &c.file); err != nil {
		return damaged("its layout cannot be read: %v", err)
	}
	return c.types(0, 0, root.String())
}

// comparison goes down two layouts side by side. Their tables need not match,
// since one program may have two names for what is one type in the other.
type comparison struct {
	file, program layout
	met           map[[2]int]bool // the pairs that are equal, or are being compared
	path          []string        // the selectors that lead to the current pair
}

// maxDepth keeps a forged layout from overflowing the stack.
const maxDepth = 10_000

func (c *comparison) types(inFile, inProgram int, selector string) error {
	if inFile < 0 || inFile >= len(c.file) {
		return damaged("its layout has no type %d", inFile)
	}
	if len(c.path) > maxDepth {
		return damaged("its layout is over %d types deep", maxDepth)
	}
	pair := [2]int{inFile, inProgram}
	if c.met[pair] {
		return nil
	}
	c.met[pair] = true
	c.path = append(c.path, selector)
	defer func() { c.path = c.path[:len(c.path)-1] }()

	got, want := c.file[inFile], c.program[inProgram]
	switch {
	case got.Kind != want.Kind:
		return c.differs(" is %s in the file and %s in the program", got.Kind, want.Kind)
	case got.Len != want.Len:
		return c.differs(" has %d elements in the file and %d in the program", got.Len, want.Len)
	}
	// The parts come before the size, so that the error names the cause.
	if err := c.elems(got, want); err != nil {
		return err
	}
	if err := c.fields(got.Fields, want.Fields); err != nil {
		return err
	}
	if got.Size != want.Size || got.Align != want.Align {
		return c.differs(" has size %d and alignment %d in the file, and %d and %d in the program",
			got.Size, got.Align, want.Size, want.Align)
	}
	return nil
}

func (c *comparison) elems(got, want typeRecord) error {
	switch {
	case want.Elem == nil:
		return nil
	case got.Elem == nil:
		return damaged("its layout has a type of kind %s with no element", got.Kind)
	case want.Kind == kindPtr:
		return c.types(*got.Elem, *want.Elem, "")
	}
	return c.types(*got.Elem, *want.Elem, "[]")
}

func (c *comparison) fields(got, want []fieldRecord) error {
	for i, w := range want {
		if i == len(got) {
			return c.differs(".%v is not in the file", w)
		}
		g := got[i]
		if g.Name != w.Name {
			return c.differs(".%v stands where the file has %v", w, g)
		}
		if err := c.types(g.Type, w.Type, "."+w.goName); err != nil {
			return err
		}
		if g.Offset != w.Offset {
			return c.differs(".%v is at offset %d in the file and %d in the program", w, g.Offset, w.Offset)
		}
	}
	if len(got) > len(want) {
		return c.differs(" lacks %v, which the file has", got[len(want)])
	}
	return nil
}

func (c *comparison) differs(format string, args ...any) error {
	return fmt.Errorf("%w: %s%s", ErrLayout, strings.Join(c.path, ""), fmt.Sprintf(format, args...))
}
