//go:build !purego && !heapwright_noasm

#include "textflag.h"

// func lines(from, to uintptr)
TEXT ·lines(SB), NOSPLIT, $0-16
	MOVQ from+0(FP), AX
	MOVQ to+8(FP), BX

next:
	PREFETCHT0 (AX)
	ADDQ       $64, AX
	CMPQ       AX, BX
	JCS        next
	RET

// func each(addresses unsafe.Pointer, n int)
TEXT ·each(SB), NOSPLIT, $0-16
	MOVQ addresses+0(FP), AX
	MOVQ n+8(FP), BX

next:
	MOVQ       -8(AX)(BX*8), CX
	PREFETCHT0 (CX)
	DECQ       BX
	JNE        next
	RET
