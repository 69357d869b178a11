#include "support/invariant.h"

#include <stdio.h>
#include <stdlib.h>

void invariant_broken(const char *file, int line, const char *condition) {
    fprintf(stderr, "libtsp: %s:%d: the invariant %s does not hold\n", file, line, condition);
    abort();
}
