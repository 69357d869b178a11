#include "support/random.h"

#include <errno.h>
#include <sys/random.h>

bool random_from_system(uint64_t *number, tsp_Error *error) {
    return getrandom(number, sizeof *number, 0) >= 0 ||
           error_system(error, errno, "cannot get random numbers");
}
