/* The constants of TXR. docs/txr.md is the specification. */
#ifndef TXR_FORMAT_H
#define TXR_FORMAT_H

#include <stdint.h>
#include <tsp.h>

#define TXR_MAGIC "\x89TXR\r\n\x1a\n"
#define TXR_LAST_BLOCK UINT32_C(0x80000000)
#define TXR_MOST_OBJECTS (UINT32_MAX - 1)

enum { TXR_VERSION = 1, TXR_MAGIC_BYTES = 8, TXR_PREAMBLE_BYTES = 12 };
enum { TXR_BLOCK_BYTES = 65536, TXR_BLOCK_HEADER_BYTES = 8, TXR_CHECKSUM_BYTES = 8 };

/* The low bits of a record's first number; the format follows. */
enum {
    TXR_IMMUTABLE = 1,
    TXR_HAS_META = 2,
    TXR_CUSTOM = 4,
    TXR_AHEAD = 8,
    TXR_PRIVATE = 16,
    TXR_FLAG_BITS = 5
};

/* An odd number is a reference, by its distance back from the newest object; 1 is a new object. */
enum { TXR_NEW_OBJECT = 1 };

enum { TXR_SLOTS_AT_A_TIME = 512, TXR_OBJECTS_BETWEEN_PROGRESS = 8192 };

/* An immediate becomes an even number, small if its value is near zero. */
static inline uint64_t txr_encode_immediate(tsp_Immediate immediate) {
    const uint64_t sign = immediate >> 63;
    return (immediate ^ -sign) >> 1 << 2 | sign << 1;
}

static inline tsp_Immediate txr_decode_immediate(uint64_t number) {
    return (number >> 2 ^ -(number >> 1 & 1)) << 1;
}

#endif
