package frozen

import (
	"fmt"
	"reflect"

	"github.com/heapwright/heapwright/alloc"
)

// kind is a type's kind, as a file spells it. The kinds that are not listed
// are Go's numbers, by their names in the language.
type kind string

const (
	kindBool   kind = "bool"
	kindStruct kind = "struct"
	kindArray  kind = "array"
	kindPtr    kind = "ptr"
	kindSlice  kind = "slice"
	kindString kind = "string"
	kindEmpty  kind = "empty" // any type of size 0
)

var allocPath = reflect.TypeFor[alloc.String]().PkgPath()

// kindOf returns t's kind, and the type of what it refers to or repeats.
// The kind of a Go pointer, or of a type that hides one, is "".
func kindOf(t reflect.Type) (k kind, elem reflect.Type) {
	switch {
	case t.Size() == 0:
		return kindEmpty, nil
	case t.Kind() == reflect.Array:
		return kindArray, t.Elem()
	case t.Kind() == reflect.Struct:
		return structKind(t)
	case t.Kind() <= reflect.Complex128:
		return kind(t.Kind().String()), nil
	}
	return "", nil
}

// structKind knows a reference by its unexported fields and not by its name, so
// that it also knows a type such as "type Link alloc.Ptr[Node]".
func structKind(t reflect.Type) (k kind, elem reflect.Type) {
	switch last := t.Field(t.NumField() - 1); {
	case last.PkgPath != allocPath:
	case last.Name == "address":
		return kindPtr, t.Field(0).Type.Elem().Elem()
	case last.Name == "cap":
		_, elem = structKind(t.Field(0).Type)
		return kindSlice, elem
	case last.Name == "len":
		return kindString, reflect.TypeFor[byte]()
	}
	return kindStruct, nil
}

// isData reports whether a field holds anything. A blank field is padding.
func isData(f reflect.StructField) bool { return f.Name != "_" && f.Type.Size() != 0 }

// shape says what each byte of a type is, with nested structs flattened.
// Each byte lies in exactly one of scalars, padding, arrays and the slots of Slices.
type shape struct {
	size, align uintptr
	scalars     []span // numbers, bools, and the slots of Ptrs and Strings
	padding     []span
	slots       []slot
	arrays      []array   // those that are more than a span of numbers
	bools       []uintptr // the offsets of the bools among scalars
	linked      bool      // it has a slot, here or in an array
}

type span struct{ offset, size uintptr }

// slot is a place for a reference.
type slot struct {
	span
	kind kind
	elem *shape
	name string // for errors
}

type array struct {
	offset, len uintptr
	elem        *shape
}

// isSolid reports whether every byte of s is a scalar.
func (s *shape) isSolid() bool { return len(s.scalars) == 1 && s.scalars[0].size == s.size }

// isPlain reports whether s holds only numbers, so that any bytes are a value of it.
func (s *shape) isPlain() bool { return s.isSolid() && !s.linked && len(s.bools) == 0 }

var byteShape = &shape{size: 1, align: 1, scalars: []span{{0, 1}}}

// shapeOf returns the shape of t, whose slots lead to those of all that t can reach.
func shapeOf(t reflect.Type) (*shape, error) {
	b := shapeBuilder{shapes: map[reflect.Type]*shape{}}
	root, err := b.build(t, t.String())
	for i := 0; i < len(b.targets) && err == nil; i++ {
		target := b.targets[i]
		var elem *shape
		elem, err = b.build(target.elem, target.path)
		target.owner.slots[target.slot].elem = elem
	}
	return root, err
}

type shapeBuilder struct {
	shapes map[reflect.Type]*shape

	// A type may refer to one that contains it. So what a slot refers to is
	// built only after the slot's owner is complete.
	targets []slotTarget
}

type slotTarget struct {
	owner *shape
	slot  int
	elem  reflect.Type
	path  string
}

func (b *shapeBuilder) build(t reflect.Type, path string) (*shape, error) {
	if s := b.shapes[t]; s != nil {
		return s, nil
	}
	s := &shape{size: t.Size(), align: uintptr(t.Align())}
	b.shapes[t] = s
	return s, b.add(s, t, 0, path)
}

// add records in s that a value of type t lies at offset.
func (b *shapeBuilder) add(s *shape, t reflect.Type, offset uintptr, path string) error {
	whole := span{offset, t.Size()}
	switch k, elem := kindOf(t); k {
	case "":
		return fmt.Errorf("%w: %s has type %v", alloc.ErrGoPointers, path, t)
	case kindStruct:
		return b.addFields(s, t, offset, path)
	case kindArray:
		e, err := b.build(elem, path+"[0]")
		if e.isPlain() {
			s.scalars = extend(s.scalars, whole)
		} else {
			s.arrays = append(s.arrays, array{offset, uintptr(t.Len()), e})
			s.linked = s.linked || e.linked
		}
		return err
	case kindPtr, kindSlice, kindString:
		b.targets = append(b.targets, slotTarget{s, len(s.slots), elem, path})
		s.slots = append(s.slots, slot{span: whole, kind: k, name: path})
		s.linked = true
		if k != kindSlice { // which may have spare capacity to drop
			s.scalars = extend(s.scalars, whole)
		}
	case kindBool:
		s.bools = append(s.bools, offset)
		fallthrough
	default:
		s.scalars = extend(s.scalars, whole)
	}
	return nil
}

func (b *shapeBuilder) addFields(s *shape, t reflect.Type, offset uintptr, path string) error {
	var end uintptr
	for f := range t.Fields() {
		if !isData(f) {
			// The collector reads a Go pointer even in a blank field.
			if _, err := b.build(f.Type, path+"."+f.Name); err != nil {
				return err
			}
			continue
		}
		s.padding = extend(s.padding, span{offset + end, f.Offset - end})
		if err := b.add(s, f.Type, offset+f.Offset, path+"."+f.Name); err != nil {
			return err
		}
		end = f.Offset + f.Type.Size()
	}
	s.padding = extend(s.padding, span{offset + end, t.Size() - end})
	return nil
}

// extend appends next to spans, or joins it to the last one if they touch.
func extend(spans []span, next span) []span {
	if next.size == 0 {
		return spans
	}
	if last := len(spans) - 1; last >= 0 && spans[last].offset+spans[last].size == next.offset {
		spans[last].size += next.size
		return spans
	}
	return append(spans, next)
}
