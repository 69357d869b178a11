/* Stands in for support/checksum.c in the fuzz targets. */
#include "support/checksum.h"

uint64_t checksum_of(const void *data, size_t size, uint64_t seed) {
    (void)data, (void)size, (void)seed;
    return 0;
}
