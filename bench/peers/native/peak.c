// Measures the memory that whichever malloc the process has needs for a trace.
//
//   peak COUNT SLOTS < operations
//
// The output is by how many KiB the peak of resident memory rose.
#include <string.h>

#include "script.h"

static long status(const char *field) {
  FILE *f = fopen("/proc/self/status", "r");
  char line[256];
  while (f && fgets(line, sizeof line, f))
    if (!strncmp(line, field, strlen(field))) {
      fclose(f);
      return atol(line + strlen(field));
    }
  fail("/proc/self/status lacks a field");
}

// The loop of peak.go.
static void replay_writing(const Op *ops, size_t count, char **blocks) {
  for (const Op *op = ops; op < ops + count; op++) {
    char **block = &blocks[op->slot];
    if (op->kind == 'f') {
      free(*block);
      continue;
    }
    *block = must(op->kind == 'a' ? malloc(op->size) : realloc(*block, op->size));
    memset(*block, 0, op->size);
  }
}

int main(int argc, char **argv) {
  if (argc != 3) fail("usage: peak COUNT SLOTS < operations");
  size_t count = atol(argv[1]);
  Op *ops = read_script(count);
  char **blocks = outside(atol(argv[2]) * sizeof *blocks);
  long before = status("VmRSS:");
  replay_writing(ops, count, blocks);
  printf("%ld\n", status("VmHWM:") - before);
}
