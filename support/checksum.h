/* The checksum of every format: XXH3, 64 bits, with a seed that ties data to its place. */
#ifndef SUPPORT_CHECKSUM_H
#define SUPPORT_CHECKSUM_H

#include <stddef.h>
#include <stdint.h>

uint64_t checksum_of(const void *data, size_t size, uint64_t seed);

#endif
