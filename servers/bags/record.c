#include "servers/bags/record.h"

#include "support/bytes.h"
#include "support/checksum.h"

#include <inttypes.h>
#include <stdio.h>

enum { AT_TYPE = 8, AT_FILE = 9, AT_PAGES = 10, AT_BAG = 12, AT_TRANSACTION = 16, AT_NUMBER = 24 };

#define MOST_FILE_PAGES (UINT64_C(1) << 44)

void record_encode(const Record *record, uint8_t *at) {
    const size_t size = record_bytes(record);
    memset(at + size - PAGE_BYTES, 0, PAGE_BYTES);
    at[AT_TYPE] = (uint8_t)record->type;
    at[AT_FILE] = (uint8_t)record->file;
    bytes_put16(at + AT_PAGES, (uint16_t)pages_for(record->size));
    bytes_put32(at + AT_BAG, record->bag);
    bytes_put64(at + AT_TRANSACTION, record->transaction);
    bytes_put64(at + AT_NUMBER, record->number);
    if (record->size > 0)
        memcpy(at + RECORD_HEADER_BYTES, record->data, record->size);
    bytes_put64(at, checksum_of(at + AT_TYPE, size - AT_TYPE, record->position));
}

size_t record_claimed_bytes(const uint8_t *header) {
    return RECORD_HEADER_BYTES + (size_t)bytes_get16(header + AT_PAGES) * PAGE_BYTES;
}

bool record_decode(Record *record, const uint8_t *at, Position position) {
    const size_t size = record_claimed_bytes(at);
    *record = (Record){at[AT_TYPE],
                       at[AT_FILE],
                       bytes_get32(at + AT_BAG),
                       bytes_get64(at + AT_TRANSACTION),
                       bytes_get64(at + AT_NUMBER),
                       at + RECORD_HEADER_BYTES,
                       size - RECORD_HEADER_BYTES,
                       position};
    return record->type >= RECORD_PAGES && record->type <= RECORD_END && record->file < BAG_FILES &&
           record->bag < tsp_MAX_BAGS && record->number < MOST_FILE_PAGES &&
           (record->type != RECORD_CREATE || record->size == PAGE_BYTES) &&
           bytes_get64(at) == checksum_of(at + AT_TYPE, size - AT_TYPE, position);
}

void segment_name(uint64_t segment, char name[SEGMENT_NAME_BYTES]) {
    snprintf(name, SEGMENT_NAME_BYTES, "redo.%010" PRIu64, segment);
}

uint64_t segment_number(const char *name) {
    char expected[SEGMENT_NAME_BYTES];
    const uint64_t number = strncmp(name, "redo.", 5) == 0 ? strtoull(name + 5, NULL, 10) : 0;
    segment_name(number, expected);
    return number <= UINT32_MAX && strcmp(name, expected) == 0 ? number : 0;
}
