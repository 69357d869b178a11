/* An entry of either table of a bag is two words. The top 16 bits of the first check the rest; or
 * all is zero. */
#ifndef BAGD_ENTRY_H
#define BAGD_ENTRY_H

#include "servers/bags/common.h"

enum { FIELD_BITS = 48 };

#define FIELD_MASK ((UINT64_C(1) << FIELD_BITS) - 1)

void entry_pack(uint8_t *page, uint64_t index, uint64_t first, uint64_t second);

/* Returns whether the entry passes its check. */
bool entry_unpack(const uint8_t *page, uint64_t index, uint64_t *first, uint64_t *second);

#endif
