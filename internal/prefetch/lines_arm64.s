//go:build !purego && !heapwright_noasm

#include "textflag.h"

// func lines(from, to uintptr)
TEXT ·lines(SB), NOSPLIT, $0-16
	MOVD from+0(FP), R0
	MOVD to+8(FP), R1

next:
	PRFM (R0), PLDL1KEEP
	ADD  $64, R0
	CMP  R1, R0
	BLO  next
	RET

// func each(addresses unsafe.Pointer, n int)
TEXT ·each(SB), NOSPLIT, $0-16
	MOVD addresses+0(FP), R0
	MOVD n+8(FP), R1

next:
	SUB  $1, R1
	MOVD (R0)(R1<<3), R2
	PRFM (R2), PLDL1KEEP
	CBNZ R1, next
	RET
