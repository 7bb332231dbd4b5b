// Makes each kind of call that a log can hold. The logs beside it come from
// valgrind 3.19 and 3.27, glibc 2.36 and heaptrack 1.4, with folders cut from their paths:
//
//   g++ -w -O0 -fno-builtin -o calls calls.cc
//   valgrind --trace-malloc=yes ./calls 2>calls.valgrind
//   MALLOC_TRACE=calls.mtrace LD_PRELOAD=libc_malloc_debug.so.0 ./calls
//   heaptrack ./calls; heaptrack --raw ./calls
#include <malloc.h>
#include <mcheck.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <initializer_list>
#include <new>

struct alignas(128) Wide { char bytes[256]; };

int main() {
	volatile size_t huge = SIZE_MAX / 4, negative = SIZE_MAX;
	void *early = malloc(11), *moved = malloc(12);
	mtrace();
	free(early);
	moved = realloc(moved, 1200);

	void *plain = malloc(100), *zeroed = calloc(3, 70), *empty = malloc(0);
	fputs("output of the program\n", stderr);
	void *grown = realloc(nullptr, 30);
	grown = realloc(grown, 3000);
	fputs("with no line end", stderr);
	malloc_usable_size(nullptr);
	grown = realloc(grown, 0);
	malloc_usable_size(plain);

	void *posix, *aligned = aligned_alloc(64, 640), *odd = memalign(48, 50), *page = valloc(60);
	posix_memalign(&posix, 256, 70);
	aligned = realloc(aligned, 700);

	malloc(huge);
	malloc(negative);
	calloc(huge, 8);
	realloc(plain, huge);
	new (std::nothrow) char[huge];

	delete new int;
	delete[] new int[5];
	delete new Wide;
	delete[] new (std::nothrow) Wide[2];

	for (void *block : {(void *)0, moved, plain, empty, posix, aligned, odd, page}) free(block);
	return zeroed == nullptr; // It leaks.
}
