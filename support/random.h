/* Seeded random numbers (SplitMix64), the same on every machine; and unpredictable ones. */
#ifndef SUPPORT_RANDOM_H
#define SUPPORT_RANDOM_H

#include "support/error.h"

#include <stdint.h>

bool random_from_system(uint64_t *number, tsp_Error *error);

static inline uint64_t random_next(uint64_t *state) {
    uint64_t z = *state += UINT64_C(0x9e3779b97f4a7c15);
    z = (z ^ z >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    z = (z ^ z >> 27) * UINT64_C(0x94d049bb133111eb);
    return z ^ z >> 31;
}

static inline uint64_t random_below(uint64_t *state, uint64_t limit) {
    return limit > 0 ? random_next(state) % limit : 0;
}

#endif
