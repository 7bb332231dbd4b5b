// A trace, as speed.go's operations lie in memory.
#include <sys/mman.h>

#include "common.h"

typedef struct {
  uint32_t slot, size, old;
  char kind;
} Op;

// outside returns resident memory that the allocator under test knows nothing of.
static inline void *outside(size_t bytes) {
  void *p = mmap(NULL, bytes + 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
  return must(p == MAP_FAILED ? NULL : p);
}

static inline Op *read_script(size_t count) {
  Op *ops = outside(count * sizeof *ops);
  if (fread(ops, sizeof *ops, count, stdin) != count || getchar() != EOF) fail("the input is not COUNT operations");
  return ops;
}
