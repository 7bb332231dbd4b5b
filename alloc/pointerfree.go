package alloc

import (
	"fmt"
	"reflect"
	"sync"
	"sync/atomic"
	"unsafe"
)

// typeID stands for a type: it is the address of a descriptor that the
// compiler made, so it is never 0, never moves and is never reused.
type typeID uintptr

// idOf reads the first word of an interface value, which is its type.
func idOf[T any]() typeID {
	var value any = (*T)(nil)
	return *(*typeID)(unsafe.Pointer(&value))
}

const (
	acceptedBits = 10
	maxProbes    = 8
)

// accepted is a hash set of the types found to be pointer-free, with linear
// probing. Slots are never emptied, so readers need no lock and two busy types
// cannot keep evicting each other.
var accepted [1 << acceptedBits]atomic.Uintptr

// verdicts maps each typeID that was checked to its error, or to nil.
var verdicts sync.Map

// slot returns the slot of accepted at which a search for id starts.
func (id typeID) slot() uint32 {
	const goldenRatio = 0x9E3779B9 // of 1<<32: Fibonacci hashing
	return uint32(id) * goldenRatio >> (32 - acceptedBits)
}

// known is the fast path of the check: a multiplication, a load and a compare.
// If it reports false, [checkType] decides.
func (id typeID) known() bool { return accepted[id.slot()].Load() == uintptr(id) }

// checkType returns an error if T holds Go pointers.
func checkType[T any]() error {
	id := idOf[T]()
	var vacant *atomic.Uintptr
	for i := uint32(0); i < maxProbes && vacant == nil; i++ {
		switch slot := &accepted[(id.slot()+i)%uint32(len(accepted))]; slot.Load() {
		case uintptr(id):
			return nil
		case 0:
			vacant = slot
		}
	}
	verdict, ok := verdicts.Load(id)
	if !ok {
		verdict = pointerError(reflect.TypeFor[T]())
		verdicts.Store(id, verdict)
	}
	if verdict != nil {
		return verdict.(error)
	}
	if vacant != nil {
		// If another type wins the slot, the next call tries the one after it.
		vacant.CompareAndSwap(0, uintptr(id))
	}
	return nil
}

func pointerError(t reflect.Type) error {
	switch path, holder := findPointer(t); {
	case holder == nil:
		return nil
	case path == "":
		return fmt.Errorf("alloc: %v: %w", t, ErrGoPointers)
	default:
		return fmt.Errorf("alloc: %v: %w: %s has type %v", t, ErrGoPointers, path, holder)
	}
}

// findPointer returns the first part of t that is a Go pointer or has one
// hidden inside, and the selectors that lead to it, such as ".keys[0].name".
func findPointer(t reflect.Type) (path string, holder reflect.Type) {
	if t.Size() == 0 {
		return "", nil // such as [0]func(), which only forbids comparison
	}
	switch t.Kind() {
	case reflect.Array:
		path, holder = findPointer(t.Elem())
		return "[0]" + path, holder
	case reflect.Struct:
		for field := range t.Fields() {
			if path, holder = findPointer(field.Type); holder != nil {
				return "." + field.Name + path, holder
			}
		}
		return "", nil
	case reflect.Pointer, reflect.UnsafePointer, reflect.String, reflect.Slice,
		reflect.Map, reflect.Chan, reflect.Func, reflect.Interface:
		return "", t
	default:
		return "", nil
	}
}
