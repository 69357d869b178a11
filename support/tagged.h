/* The tagging of words: OIDs are odd, as tsp/backend.h promises, and immediates are doubled. */
#ifndef SUPPORT_TAGGED_H
#define SUPPORT_TAGGED_H

#include <stdbool.h>
#include <tsp.h>

enum { FORMAT_BITS = 16 };

static inline bool tagged_is_oid(tsp_Tagged word) {
    return word & 1;
}

/* OIDs without their tag are consecutive numbers, which suit dense maps and sets. */
static inline uint64_t tagged_number(tsp_OID oid) {
    return oid >> 1;
}

static inline tsp_OID tagged_oid(uint64_t number) {
    return number << 1 | 1;
}

static inline bool format_is_tagged(tsp_Format format) {
    return (format & tsp_Format_MASK) == tsp_Format_TAGGED;
}

static inline bool format_is_bytes(tsp_Format format) {
    return (format & tsp_Format_MASK) == tsp_Format_BYTE;
}

static inline bool format_is_valid(tsp_Format format) {
    return format >> FORMAT_BITS == 0 && (format & tsp_Format_MASK) != tsp_Format_MASK;
}

static inline uint64_t format_slot_size(tsp_Format format) {
    return format_is_bytes(format) ? 1 : sizeof(tsp_Word);
}

static inline bool format_allows_size(tsp_Format format, uint64_t slots) {
    return slots <= (format_is_bytes(format) ? tsp_MAX_OBJECT_BYTES : tsp_MAX_OBJECT_BYTES / 8);
}

#endif
