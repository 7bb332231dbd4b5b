// Makes 1,000 blocks of 10,000 bytes and up. Halfway, it does what $THEN says.
// Its children make blocks of 7,777 bytes.
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static int child(void) {
	for (int i = 0; i < 50; i++) free(malloc(7777));
	return 0;
}

static int then(const char *what) { return strcmp(getenv("THEN"), what) == 0; }

int main(int argc, char **argv) {
	if (argc > 1) return child();
	for (int i = 0; i < 1000; i++) {
		free(malloc(10000 + i));
		if (i != 499) continue;
		if (then("crash")) *(volatile int *)0 = 1;
		if (then("exec")) execl(argv[0], argv[0], "child", NULL);
		if (then("system") && system("./program child") != 0) abort();
		if (then("fork") && fork() == 0) exit(child());
		wait(NULL);
	}
}
