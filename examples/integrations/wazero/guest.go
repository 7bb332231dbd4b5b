package main

// guest is this module, in the binary format:
//
//	(module
//	  (memory 2)
//	  (func (export "grow") (param i32) (result i32) (memory.grow (local.get 0)))
//	  (func (export "load") (param i32) (result i32) (i32.load (local.get 0)))
//	  (func (export "store") (param i32 i32) (i32.store (local.get 0) (local.get 1))))
var guest = []byte("\x00asm\x01\x00\x00\x00" +
	"\x01\x0b\x02" + "\x60\x01\x7f\x01\x7f" + "\x60\x02\x7f\x7f\x00" + // types
	"\x03\x04\x03\x00\x00\x01" + // each function's type
	"\x05\x03\x01\x00\x02" + // memory
	"\x07\x17\x03" + "\x04grow\x00\x00" + "\x04load\x00\x01" + "\x05store\x00\x02" + // exports
	"\x0a\x1a\x03" + // code
	"\x06\x00\x20\x00\x40\x00\x0b" +
	"\x07\x00\x20\x00\x28\x02\x00\x0b" +
	"\x09\x00\x20\x00\x20\x01\x36\x02\x00\x0b")
