/* libnfs 4 trusts the length fields that it decodes, so a call is measured before it gets there. */
#ifndef NFS_GUARD_H
#define NFS_GUARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    const char *at;
    size_t left;
    bool is_bad;
} Guard;

/* Zero if there is none. */
uint32_t guard_word(Guard *guard);

/* Passes over the parts that the letters name, and returns whether all so far have been whole:
 *   w a word    d two words    b counted bytes    t counted text, with no zero
 *   a sattr3    g sattrguard3  c createhow3 */
bool guard_pass(Guard *guard, const char *shape);

#endif
