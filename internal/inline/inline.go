// Package inline lets the compiler copy a fast path into its caller.
//
// The compiler inlines only very small functions, and one call to a slow path
// takes most of that budget. A function literal that is called once has ten
// times as much. So a method whose whole body is
//
//	return inline.Alloc(func() (unsafe.Pointer, error) { ... })
//
// is inlined, literal and all. No closure is built, and the checks on a
// constant layout fold away. Where it is not inlined, it is merely a call.
//
// The calls do not nest: the compiler takes an inner one for recursion, and
// builds its closure after all.
package inline

import "unsafe"

// Alloc calls the body of an Alloc method.
func Alloc(body func() (unsafe.Pointer, error)) (unsafe.Pointer, error) { return body() }

// Value calls the body of a function that has one result.
func Value[T any](body func() T) T { return body() }

// Free calls the body of a Free method.
func Free(body func()) { body() }
