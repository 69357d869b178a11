#include "servers/bags/entry.h"

#include "support/bytes.h"
#include "support/checksum.h"

static uint64_t check_of(uint64_t first, uint64_t second, uint64_t index) {
    uint8_t bytes[PAGE_BYTES];
    bytes_put64(bytes, first);
    bytes_put64(bytes + 8, second);
    return checksum_of(bytes, sizeof bytes, index) << FIELD_BITS;
}

void entry_pack(uint8_t *page, uint64_t index, uint64_t first, uint64_t second) {
    bytes_put64(page, first ? first | check_of(first, second, index) : 0);
    bytes_put64(page + 8, first ? second : 0);
}

bool entry_unpack(const uint8_t *page, uint64_t index, uint64_t *first, uint64_t *second) {
    *first = bytes_get64(page) & FIELD_MASK;
    *second = bytes_get64(page + 8);
    return bytes_get64(page) == (*first ? *first | check_of(*first, *second, index) : 0) &&
           (*first || !*second);
}
