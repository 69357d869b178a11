/* The records of the redo log, and the names of its files. */
#ifndef BAGD_RECORD_H
#define BAGD_RECORD_H

#include "servers/bags/common.h"

/* A segment's number, and an offset in it. A commit is known by the position of its end. */
typedef uint64_t Position;

#define POSITION(segment, offset) ((uint64_t)(segment) << 32 | (offset))
#define SEGMENT_OF(position) ((position) >> 32)
#define OFFSET_OF(position) ((position)&UINT32_MAX)

typedef enum {
    RECORD_PAGES = 1, /* the data goes to `file`, from the page `number` */
    RECORD_SIZE,      /* `file` has at least `number` pages */
    RECORD_CREATE,    /* in the directory whose id is the data, for items of length `number` */
    RECORD_DELETE,
    RECORD_COMMIT,
    RECORD_END /* of a segment */
} RecordType;

enum { RECORD_HEADER_BYTES = 32, MOST_RECORD_DATA = 256 << 10, SEGMENT_NAME_BYTES = 32 };

typedef struct {
    RecordType type;
    BagFile file;
    uint32_t bag;
    uint64_t transaction, number;
    const uint8_t *data;
    size_t size; /* it is padded with zeros to whole pages */
    Position position;
} Record;

static inline size_t record_bytes(const Record *record) {
    return RECORD_HEADER_BYTES + pages_for(record->size) * PAGE_BYTES;
}

void record_encode(const Record *record, uint8_t *at);

/* The whole size that a header claims, which is bounded. */
size_t record_claimed_bytes(const uint8_t *header);
bool record_decode(Record *record, const uint8_t *at, Position position);

void segment_name(uint64_t segment, char name[SEGMENT_NAME_BYTES]);

/* Zero for any other name. */
uint64_t segment_number(const char *name);

#endif
